//! The supernode's part of the audit trail: what it records, what it collects from its nodes, who may
//! read which events, and joining them to the loans of cards.

mod changes;
mod collect;
mod gather;
mod reconcile;
mod requests;

use std::sync::Arc;
use std::time::Duration;

use phera_net::trail::Verdict;
use phera_wire::audit::{Event, Head, Kind};
use phera_wire::message::{Op, Outcome};
use phera_wire::{Key, Result};

pub(crate) use self::collect::{Deposited, Depositors};
pub(crate) use self::reconcile::{Attributed, Incident, Reconciled};
use crate::daemon::Daemon;
use crate::ledger::unexpected;

const WITNESS_INTERVAL: Duration = Duration::from_secs(60);

impl Daemon {
    pub(crate) fn change(&self, action: &str) -> Event {
        self.trail.event(Kind::Admin, action)
    }

    /// Records administrative changes, made or refused, and syncs them.
    pub(crate) fn record_changes<T>(&self, changes: Vec<Event>, outcome: &Result<T>) {
        let is_any = !changes.is_empty();
        for change in changes {
            self.trail.record(&match outcome {
                Ok(_) => change,
                Err(error) => change.refused(error),
            });
        }
        if is_any && let Err(error) = tokio::task::block_in_place(|| self.trail.sync()) {
            tracing::error!("the audit trail is not being saved: {error}");
        }
    }

    pub(crate) fn record_joining(&self, key: Key) {
        let name = {
            let state = self.state();
            let member = state.board.members_with(key).next().map(|it| it.name());
            member
                .or(state.trust.known_supernode(key).map(|it| &it.name))
                .cloned()
        };
        let joined = |subject| Event {
            subject,
            ..self.change("join").saying(key)
        };
        self.record_changes(Vec::from_iter(name.map(joined)), &Ok(()));
    }

    /// The heads of this trail that the ledger keeps.
    async fn witnessed(&self) -> Result<Vec<Head>> {
        let network = self.state().trust.network();
        match self.transact(Op::Witnessed(self.me())).await? {
            Outcome::Heads(heads) => {
                let own = heads
                    .iter()
                    .filter_map(|it| it.verify(self.me(), network).ok());
                Ok(tokio::task::block_in_place(|| {
                    own.map(|head| *head).collect()
                }))
            }
            other => unexpected(other),
        }
    }

    pub(crate) async fn keep_witnessed(self: Arc<Self>) {
        let mut synced = self.trail.synced();
        synced.mark_changed();
        while synced.changed().await.is_ok() {
            tokio::time::sleep(WITNESS_INTERVAL).await;
            if self
                .transact(Op::Witness(self.trail.checkpoint()))
                .await
                .is_err()
            {
                synced.mark_changed();
            }
        }
    }

    pub(crate) async fn verify_trail(&self) -> Result<Verdict> {
        let _what_is_there_is_checked = tokio::task::block_in_place(|| self.trail.sync());
        let witnessed = self.witnessed().await;
        tokio::task::block_in_place(|| self.trail.verify(witnessed))
    }
}
