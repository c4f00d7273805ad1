//! Which roles inherit which. Nothing here recurses, so a chain may be of any length.

use std::collections::BTreeMap;

use super::{RoleSet, Separation};

/// A role's place in the order of first mention.
pub(crate) type RoleId = usize;

#[derive(Debug, Default)]
pub(crate) struct Hierarchy {
    ids: BTreeMap<String, RoleId>,
    names: Vec<String>,
    /// What each role inherits directly.
    juniors: Vec<Vec<RoleId>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    NotYet,
    OnPath,
    Done,
}

impl Hierarchy {
    /// The most roles in a separation: one bit for each is carried up the hierarchy.
    pub(crate) const MAX_SEPARATED: usize = u128::BITS as usize;

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn name(&self, role: RoleId) -> &str {
        &self.names[role]
    }

    pub(crate) fn mention(&mut self, name: &str) -> RoleId {
        *self.ids.entry(name.to_owned()).or_insert_with(|| {
            self.names.push(name.to_owned());
            self.juniors.push(Vec::new());
            self.names.len() - 1
        })
    }

    pub(crate) fn inherit(&mut self, senior: RoleId, junior: RoleId) {
        self.juniors[senior].push(junior);
    }

    pub(crate) fn closure(&self, mut roles: RoleSet) -> RoleSet {
        let known = roles.iter().filter_map(|name| self.ids.get(name));
        let mut pending: Vec<RoleId> = known.copied().collect();
        while let Some(senior) = pending.pop() {
            for &junior in &self.juniors[senior] {
                if !roles.contains(self.name(junior)) {
                    roles.insert(self.name(junior).to_owned());
                    pending.push(junior);
                }
            }
        }
        roles
    }

    /// Every role, after all that it inherits; or else a cycle, in which each inherits the next
    /// and the last inherits the first.
    pub(crate) fn juniors_first(&self) -> Result<Vec<RoleId>, Vec<RoleId>> {
        let mut visits = vec![Visit::NotYet; self.len()];
        let mut order = Vec::with_capacity(self.len());
        for start in 0..self.len() {
            if visits[start] == Visit::Done {
                continue;
            }
            let mut path = vec![(start, self.juniors[start].iter())];
            while let Some((role, juniors_left)) = path.last_mut() {
                visits[*role] = Visit::OnPath;
                match juniors_left.next().map(|&junior| (junior, visits[junior])) {
                    None => {
                        visits[*role] = Visit::Done;
                        order.push(*role);
                        path.pop();
                    }
                    Some((junior, Visit::NotYet)) => {
                        path.push((junior, self.juniors[junior].iter()));
                    }
                    Some((junior, Visit::OnPath)) => {
                        let path = path.iter().map(|(role, _)| *role);
                        return Err(path.skip_while(|&role| role != junior).collect());
                    }
                    Some((_, Visit::Done)) => {}
                }
            }
        }
        Ok(order)
    }

    /// The most junior role that breaks the separation with nothing but what it inherits.
    pub(crate) fn breaker(
        &self,
        separation: &Separation,
        juniors_first: &[RoleId],
    ) -> Option<RoleId> {
        let mut brings = vec![0_u128; self.len()];
        let separated = separation
            .roles
            .iter()
            .filter_map(|name| self.ids.get(name));
        for (&role, bit) in separated.zip(0..Self::MAX_SEPARATED) {
            brings[role] = 1 << bit;
        }
        juniors_first.iter().copied().find(|&role| {
            for &junior in &self.juniors[role] {
                brings[role] |= brings[junior];
            }
            brings[role].count_ones() as usize >= separation.fewer_than
        })
    }
}
