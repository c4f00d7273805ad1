//! Which ids have which plan, in both directions.

use std::slice;

use super::PlanId;

#[derive(Debug, Default)]
pub(super) struct Members {
    seats: Vec<Option<Seat>>,
    by_plan: Vec<Vec<u32>>,
    /// For each plan with a single member, that member's id. Listing the permitted ids is bound by
    /// cache misses, and this saves two for each.
    sole: Vec<Option<u32>>,
}

/// Where an id stands among the members of its plan.
#[derive(Clone, Copy, Debug)]
struct Seat {
    plan: PlanId,
    position: u32,
}

impl Members {
    /// The id must have no plan.
    pub(super) fn insert(&mut self, id: u32, plan: PlanId) {
        let members = slot(&mut self.by_plan, plan);
        *slot(&mut self.seats, id) = Some(Seat {
            plan,
            position: members.len() as u32,
        });
        *slot(&mut self.sole, plan) = members.is_empty().then_some(id);
        members.push(id);
    }

    pub(super) fn remove(&mut self, id: u32) -> Option<PlanId> {
        let seat = self.seats.get_mut(id as usize)?.take()?;
        let members = &mut self.by_plan[seat.plan as usize];
        members.swap_remove(seat.position as usize);
        if let Some(&moved) = members.get(seat.position as usize) {
            self.seats[moved as usize] = Some(seat);
        }
        if members.len() <= members.capacity() / 4 {
            members.shrink_to(2 * members.len());
        }
        self.sole[seat.plan as usize] = members.first().copied().filter(|_| members.len() == 1);
        Some(seat.plan)
    }

    pub(super) fn plan_of(&self, id: u32) -> Option<PlanId> {
        Some(self.seats.get(id as usize)?.as_ref()?.plan)
    }

    pub(super) fn of(&self, plan: PlanId) -> &[u32] {
        match &self.sole[plan as usize] {
            Some(id) => slice::from_ref(id),
            None => &self.by_plan[plan as usize],
        }
    }
}

/// Grows a table to hold this id.
pub(crate) fn slot<T: Default>(slots: &mut Vec<T>, id: u32) -> &mut T {
    let id = id as usize;
    if slots.len() <= id {
        slots.resize_with(id + 1, T::default);
    }
    &mut slots[id]
}
