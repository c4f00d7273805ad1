//! Fetching the node's newest policy from a supernode that was out of reach when the node's state
//! went back.

use std::sync::Arc;
use std::time::Duration;

use phera_net::db::Db;
use phera_net::runtime::Retry;
use phera_net::{CALL_TIMEOUT, Overlay};
use phera_wire::message::FormerPolicy;
use phera_wire::{MemberName, NodePolicy, Result};

use super::notices::dial;
use crate::state::tables::{AwaitedPolicy, POLICY_AWAITED};
use crate::state::{Edit, Records, SharedState};

const ASK_AGAIN: Retry = Retry::every(Duration::from_secs(1));

pub(crate) struct PolicyRecovery {
    state: Arc<SharedState>,
    db: Arc<Db>,
    records: Arc<Records>,
    overlay: Overlay,
}

impl PolicyRecovery {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        db: &Arc<Db>,
        records: &Arc<Records>,
        overlay: &Overlay,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            db: db.clone(),
            records: records.clone(),
            overlay: overlay.clone(),
        })
    }

    /// The supernode that may have a newer policy than the one in force.
    pub(crate) fn awaited_from(&self) -> Option<MemberName> {
        let from = self.awaited()?.from;
        Some(self.state.read().trust.known_supernode(from)?.name.clone())
    }

    /// Nothing is awaited once the node's user has set a policy.
    fn awaited(&self) -> Option<AwaitedPolicy> {
        let awaited = self.db.get(&POLICY_AWAITED, &()).ok()??;
        (awaited.in_force == self.state.read().policy.claim.version).then_some(awaited)
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut backoff = ASK_AGAIN.start();
        loop {
            match self.awaited() {
                Some(awaited) if self.recover(awaited).await.is_err() => drop(backoff.wait().await),
                _ => self.state.signals().policy_awaited.raised().await,
            }
        }
    }

    async fn recover(&self, awaited: AwaitedPolicy) -> Result<()> {
        dial(&self.overlay, &self.state, awaited.from).await?;
        let call = FormerPolicy::default();
        let theirs = self
            .overlay
            .call_extended(CALL_TIMEOUT, awaited.from, &call)
            .await?;
        self.state.edit(|state| {
            let own = &state.policy.claim;
            let theirs = theirs
                .flatten()
                .map(|it| state.read_policy(it))
                .transpose()?;
            let mut edit = match theirs.map(|it| it.claim) {
                Some(NodePolicy { version, policy })
                    if version > awaited.went_back_to && own.version == awaited.in_force =>
                {
                    let version = version.max(own.version + 1);
                    self.records
                        .with_policy(state, NodePolicy { version, policy })?
                }
                _ => Edit::default(),
            };
            edit.batch.delete(&POLICY_AWAITED, &());
            Ok(edit)
        })
    }
}
