//! Sharing a download's groups among the hosts that it draws on.

use std::ops::Range;

use roaring::RoaringBitmap;

#[derive(Debug, Default)]
pub(super) struct Backlog {
    missing: RoaringBitmap,
    /// The missing groups that no host has been asked for.
    unclaimed: RoaringBitmap,
    /// No group from this one on is asked for yet.
    horizon: Option<u32>,
    /// More groups may yet be added, so streams stay open.
    is_open_ended: bool,
}

impl Backlog {
    pub(super) fn replace(&mut self, missing: RoaringBitmap) {
        (self.unclaimed, self.missing) = (missing.clone(), missing);
    }

    pub(super) fn add(&mut self, groups: &RoaringBitmap) {
        self.missing |= groups;
        self.unclaimed |= groups;
    }

    pub(super) fn set_open_ended(&mut self, is_open_ended: bool) {
        self.is_open_ended = is_open_ended;
    }

    pub(super) fn is_done(&self) -> bool {
        self.missing.is_empty() && !self.is_open_ended
    }

    pub(super) fn missing(&self) -> &RoaringBitmap {
        &self.missing
    }

    pub(super) fn set_horizon(&mut self, group: u32) {
        self.horizon = Some(group);
    }

    /// Whether all that is missing lies beyond the horizon.
    pub(super) fn is_held_back(&self) -> bool {
        self.missing.min().is_some_and(|it| !self.is_in_reach(it))
    }

    fn is_in_reach(&self, group: u32) -> bool {
        self.horizon.is_none_or(|horizon| group < horizon)
    }

    /// The next run of at most `most` groups that no host has been asked for.
    pub(super) fn claim(&mut self, most: u32) -> Option<Range<u32>> {
        let run = first_run(&self.unclaimed, most).filter(|it| self.is_in_reach(it.start))?;
        self.unclaimed.remove_range(run.clone());
        Some(run)
    }

    /// A run that another host has been asked for already. Asking a second host too means that a
    /// slow one cannot hold up the end.
    pub(super) fn duplicate(&self, most: u32) -> Option<Range<u32>> {
        first_run(&self.missing, most).filter(|it| self.is_in_reach(it.start))
    }

    /// Gives back a claim that was not met.
    pub(super) fn release(&mut self, groups: Range<u32>) {
        self.unclaimed.extend(self.missing.range(groups));
    }

    /// Returns those of the groups that were still missing.
    pub(super) fn complete(&mut self, groups: Range<u32>) -> RoaringBitmap {
        let fresh = self.missing.range(groups.clone()).collect();
        self.missing.remove_range(groups.clone());
        self.unclaimed.remove_range(groups);
        fresh
    }
}

fn first_run(groups: &RoaringBitmap, most: u32) -> Option<Range<u32>> {
    let start = groups.min()?;
    let length = groups
        .iter()
        .zip(start..)
        .take(most as usize)
        .take_while(|(group, next)| group == next)
        .count();
    Some(start..start + length as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn claims_skip_gaps_and_return_only_what_is_missing() {
        let mut backlog = Backlog::default();
        backlog.replace([0, 1, 2, 3, 7, 8].into_iter().collect());
        assert_eq!(
            [
                backlog.claim(3),
                backlog.claim(3),
                backlog.claim(3),
                backlog.claim(3)
            ],
            [Some(0..3), Some(3..4), Some(7..9), None]
        );
        assert_eq!(backlog.complete(0..2).len(), 2);
        assert_eq!(backlog.complete(1..3).len(), 1);
        backlog.release(0..4);
        assert_eq!(backlog.claim(9), Some(3..4));
        assert_eq!(backlog.duplicate(9), Some(3..4));
        assert!(!backlog.is_done());
    }
}
