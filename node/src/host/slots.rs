//! How many transfers a host serves at once, and whose turn is next.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::runtime::has_fair_place;
use phera_wire::{Key, Result};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::fetch::host_busy;

/// A request is then refused, well within the life of its grant and of its leg in the ledger. Its
/// sender comes back with fresh ones, or tries another host.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Each holds a stream and a task. More are refused at once.
const MAX_WAITING: usize = 4096;

pub(crate) struct Slots {
    most: usize,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    taken: HashMap<Key, usize>,
    /// In the order of their coming.
    waiting: Vec<(Key, Arc<Notify>)>,
}

/// A slot, or until it is admitted a place in the queue.
pub(super) struct Slot<'a> {
    slots: &'a Slots,
    member: Key,
    admitted: Arc<Notify>,
}

impl Slots {
    pub(crate) fn new(most: usize) -> Self {
        Self {
            most,
            queue: Mutex::default(),
        }
    }

    pub(crate) fn in_use(&self) -> usize {
        self.queue.lock().taken.values().sum()
    }

    /// It may wait, so a decision from before it must be checked again.
    pub(super) async fn take(&self, member: Key) -> Result<Slot<'_>> {
        let slot = self.join(member)?;
        let admitted = timeout(LONGEST_WAIT, slot.admitted.notified()).await;
        admitted.map(|()| slot).map_err(|_| host_busy())
    }

    fn join(&self, member: Key) -> Result<Slot<'_>> {
        let (mut queue, admitted) = (self.queue.lock(), Arc::new(Notify::new()));
        queue.waiting.push((member, admitted.clone()));
        queue.admit(self.most);
        if queue.waiting.len() > MAX_WAITING {
            queue.waiting.pop();
            return Err(host_busy());
        }
        Ok(Slot {
            slots: self,
            member,
            admitted,
        })
    }
}

impl Queue {
    /// The member with the fewest slots goes first, and of equals the one that came first.
    fn admit(&mut self, most: usize) {
        loop {
            let held = |(member, _): &(Key, _)| self.taken.get(member).copied().unwrap_or(0);
            let next = self.waiting.iter().map(held).zip(0..).min();
            let taken = self.taken.values().sum();
            let Some((_, place)) = next.filter(|(own, _)| has_fair_place(*own, taken, most)) else {
                return;
            };
            let (member, admitted) = self.waiting.remove(place);
            *self.taken.entry(member).or_default() += 1;
            admitted.notify_one();
        }
    }
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        let mut queue = self.slots.queue.lock();
        let mut waiting = queue.waiting.iter();
        match waiting.position(|(_, it)| Arc::ptr_eq(it, &self.admitted)) {
            Some(place) => drop(queue.waiting.remove(place)),
            None => {
                queue.taken.retain(|member, count| {
                    *count -= usize::from(*member == self.member);
                    *count > 0
                });
                queue.admit(self.slots.most);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn is_admitted(slot: &Slot<'_>) -> bool {
        slot.admitted.notified().now_or_never().is_some()
    }

    #[test]
    fn a_free_slot_goes_to_the_member_with_the_fewest() {
        let slots = Slots::new(4);
        let join = |member| slots.join(Key([member; 32])).unwrap();
        let [first, _second, third, other, _another] = [1, 1, 1, 2, 3].map(join);
        let (gone, latecomer) = (join(4), join(5));
        assert!(is_admitted(&other) && !is_admitted(&third) && !is_admitted(&latecomer));
        drop((gone, first));
        assert!(is_admitted(&latecomer) && !is_admitted(&third));
        drop((other, latecomer));
        assert!(is_admitted(&third));
        assert_eq!(slots.in_use(), 3);
    }
}
