//! Notices that the root key has signed. The command line signs them, so the daemon never holds
//! that key.

use std::sync::Arc;

use phera_wire::{Checked, Notice, Result, Time};

use super::bulletins::check_in_force;
use crate::ledger::Voters;
use crate::peers::Broadcaster;
use crate::reports::Posted;
use crate::state::{SharedState, State};

pub(crate) struct RootNotices {
    state: Arc<SharedState>,
    broadcaster: Arc<Broadcaster>,
    voters: Arc<Voters>,
}

impl RootNotices {
    pub(crate) fn new(
        state: Arc<SharedState>,
        broadcaster: Arc<Broadcaster>,
        voters: Arc<Voters>,
    ) -> Self {
        Self {
            state,
            broadcaster,
            voters,
        }
    }

    /// Returns once the notices are in force, and any change of voters has had time to be made.
    pub(crate) async fn post(&self, notices: &[Notice]) -> Result<Posted> {
        self.state
            .update(|state, now| notices.iter().try_for_each(|it| accept(state, it, now)))?;
        let unreached = self.broadcaster.save_and_spread().await?;
        let has_peers = self.state.read().trust().supernodes().count() > 1;
        if has_peers && notices.iter().any(|it| matches!(it, Notice::Supernode(_))) {
            self.voters.settled().await;
        }
        Ok(Posted { unreached })
    }
}

/// Learns a notice, with the further checks that an operator can still act on.
fn accept(state: &mut State, notice: &Notice, now: Time) -> Result<()> {
    if let Notice::NetworkPolicy(signed) = notice {
        let policy = signed.verify(state.trust().root(), state.trust().network())?;
        let document = policy.policy.parse()?;
        state.check_separations(document.roles(), now)?;
    }
    state.learn(notice, now)?;
    match notice {
        Notice::Bulletin(it) => check_in_force(
            state.trust(),
            &it.bulletin.already_checked(Checked::OnArrival)?,
        ),
        _ => Ok(()),
    }
}
