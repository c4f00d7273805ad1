//! The leader's notice log and clock, as the ledger's decisions see them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_wire::{Bulletin, CLOCK_TOLERANCE, ItemName, Key, Label, MemberName, Time};

use super::state::Known;
use crate::state::SharedState;

pub(super) struct LeadersLog {
    state: Arc<SharedState>,
    steadiness: Mutex<Steadiness>,
}

struct Steadiness {
    since: Instant,
    /// The last reading of both clocks.
    last: (Instant, Time),
}

impl LeadersLog {
    pub(super) fn new(state: Arc<SharedState>) -> Self {
        let since = Instant::now();
        let last = (since, state.now());
        Self {
            state,
            steadiness: Mutex::new(Steadiness { since, last }),
        }
    }
}

impl Known for LeadersLog {
    fn steady_for(&self) -> Duration {
        let (Steadiness { since, last }, now) = (
            &mut *self.steadiness.lock(),
            (Instant::now(), self.state.now()),
        );
        if (last.1 + (now.0 - last.0)).distance(now.1) > CLOCK_TOLERANCE {
            *since = now.0;
        }
        *last = now;
        now.0 - *since
    }

    fn founder(&self, name: &MemberName) -> Option<Key> {
        Some(self.state.read().tenure_of(name)?.founder)
    }

    fn last_version(&self, item: &ItemName) -> u64 {
        let state = self.state.read();
        let earlier = state.notices().overlooked(item).map(|(_, it)| it);
        let known = state.notices().item(item).into_iter().chain(earlier);
        known.map(|it| it.last_version()).max().unwrap_or(0)
    }

    fn bulletins(&self, org: &Label) -> Vec<Bulletin> {
        let state = self.state.read();
        state
            .trust()
            .bulletins_of(org)
            .map(|(it, _)| it.clone())
            .collect()
    }
}
