//! Taking in what a node holds, and giving a restored node back what it announced.

use std::sync::Arc;

use phera_wire::message::{Announce, Announced, Recall, Recalled};
use phera_wire::{Error, Key, Result};

use crate::peers::{Broadcaster, Freshness};
use crate::state::SharedState;

pub(crate) struct Announcements {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    broadcaster: Arc<Broadcaster>,
}

impl Announcements {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        broadcaster: Arc<Broadcaster>,
    ) -> Self {
        Self {
            state,
            freshness,
            broadcaster,
        }
    }

    /// Replies once the changes are durable, and in force at every host that they concern.
    pub(crate) async fn on_announce(&self, node: Key, announce: &Announce) -> Result<Announced> {
        self.state.read().nodes().attached(node)?;
        let network = self.state.read().trust().network();
        self.state.prepare_policies(|cache| {
            if let Some(signed) = &announce.policy
                && let Ok(own) = signed.verify(node, network)
            {
                cache.rules(&own.policy);
            }
            for holding in &announce.holdings {
                cache.prepare(&holding.dossier);
            }
        });
        let (mut announced, must_spread) = tokio::task::block_in_place(|| {
            self.state.update(|state, now| {
                let before = state.notices().head();
                let announced = state.announce(node, announce, now)?;
                // One command may wait on several announcements, so each reply also names those
                // that an earlier one did not reach.
                let must_spread = state.notices().head() != before
                    || state
                        .nodes()
                        .get(node)
                        .is_some_and(|it| it.has_undelivered_changes);
                state.set_undelivered(node, must_spread);
                Ok::<_, Error>((announced, must_spread))
            })
        })?;
        self.state.save()?;
        if must_spread {
            announced.unreached = self.broadcaster.spread().await;
            let is_undelivered = !announced.unreached.is_empty();
            self.state
                .update(|state, _| state.set_undelivered(node, is_undelivered));
        }
        Ok(announced)
    }

    pub(crate) async fn on_recall(&self, node: Key, recall: &Recall) -> Result<Recalled> {
        self.freshness.caught_up().await;
        self.state.read().recall(node, recall)
    }
}
