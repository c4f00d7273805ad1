//! Which release each supernode runs, and which of them lack a feature that a policy needs.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_net::{Clock, Overlay};
use phera_wire::{ItemName, Key, MemberName, ReleaseInfo, Requirements};

use super::notices::{NoticeReader, ask_briefly};
use crate::reports::NeedsUpgrade;
use crate::state::SharedState;

/// A command waits no longer than this for a supernode to say what it runs.
const HELLO_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Releases {
    state: Arc<SharedState>,
    notices: Arc<NoticeReader>,
    overlay: Overlay,
    clock: Clock,
}

impl Releases {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        notices: &Arc<NoticeReader>,
        overlay: &Overlay,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            notices: notices.clone(),
            overlay: overlay.clone(),
            clock,
        })
    }

    /// Asks every supernode in service at once, and leaves out those that do not answer.
    pub(crate) async fn of_supernodes(&self) -> Vec<(MemberName, Arc<ReleaseInfo>)> {
        let supernodes: Vec<_> = {
            let state = self.state.read();
            let active = state.trust.active_supernodes(self.clock.now());
            active.map(|it| (it.name.clone(), it.key())).collect()
        };
        let ask = |(name, key): (MemberName, Key)| {
            let asking = async move { Ok((name, self.overlay.release_of(key).await?)) };
            ask_briefly((&self.overlay, &self.state), key, HELLO_TIMEOUT, asking)
        };
        let answers = join_all(supernodes.into_iter().map(ask)).await;
        answers.into_iter().flatten().collect()
    }

    /// The supernodes that cannot enforce a policy. If it requires nothing, none is asked.
    pub(crate) async fn lacking(&self, required: Requirements) -> NeedsUpgrade {
        match required.is_empty() {
            true => NeedsUpgrade::default(),
            false => NeedsUpgrade::among(self.of_supernodes().await, &required),
        }
    }

    /// The same for the policies of an item that is known here.
    pub(crate) async fn lacking_for(&self, item: &ItemName) -> NeedsUpgrade {
        let item = self.state.read().item(item);
        let required = item.map(|item| item.requirements().clone());
        self.lacking(required.unwrap_or_default()).await
    }

    /// How many notices this release has had to skip.
    pub(crate) fn unreadable_notices(&self) -> u64 {
        self.notices.unreadable()
    }
}
