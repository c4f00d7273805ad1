//! Finishing an answer that needs the ledger. A use is recorded before its grant is signed.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_wire::message::{Finding, Op, Open, Purpose, Report, Ruling};
use phera_wire::{Grant, Result, Signed, Taint, host_walled_off};

use super::dry_runs::DryRuns;
use super::locate::PendingOp;
use crate::ledger::{Ledger, Writes};
use crate::state::{SharedState, Signer};

/// Carries out the ledger operations that an answer waits for.
pub(crate) struct PendingOps {
    state: Arc<SharedState>,
    ledger: Arc<Ledger>,
    writes: Arc<Writes>,
    signer: Signer,
}

impl PendingOps {
    pub(crate) fn new(
        state: Arc<SharedState>,
        ledger: Arc<Ledger>,
        writes: Arc<Writes>,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            ledger,
            writes,
            signer,
        }
    }

    pub(super) fn dry_runs(&self, query_timeout: Duration) -> DryRuns<'_> {
        DryRuns::new(&self.ledger, query_timeout)
    }

    pub(super) async fn complete(
        &self,
        finding: &mut Finding,
        pending: Vec<PendingOp>,
        purpose: Purpose,
    ) {
        let run = |op| async move {
            match op {
                PendingOp::Open(open, grant) => {
                    (None, self.open_use(*open, *grant, purpose).await.map(Some))
                }
                PendingOp::Explain(open, host) => (
                    Some(host),
                    self.ledger.transact(Op::Open(open)).await.map(|_| None),
                ),
            }
        };
        for outcome in join_all(pending.into_iter().map(run)).await {
            match outcome {
                (None, Ok(grant)) => finding
                    .offers
                    .iter_mut()
                    .for_each(|offer| offer.grant.clone_from(&grant)),
                (None, Err(refusal)) => {
                    (finding.offers, finding.refusal) = (Vec::new(), Some(refusal))
                }
                (Some(_), Ok(_)) => {}
                (Some(host), Err(refusal)) => {
                    let verdicts = finding
                        .hosts
                        .iter_mut()
                        .filter(|verdict| verdict.host == host);
                    verdicts.for_each(|verdict| verdict.rulings.push(Ruling::of_usage(&refusal)));
                }
            }
        }
    }

    async fn open_use(
        &self,
        open: Open,
        mut grant: Grant,
        purpose: Purpose,
    ) -> Result<Signed<Grant>> {
        match purpose {
            Purpose::Put { base, .. } => grant.version = self.lock_after(base, open).await?,
            _ => drop(self.ledger.transact(Op::Open(Box::new(open))).await?),
        }
        Ok(self.signer.sign(&grant))
    }

    /// Refuses a put to a host that a wall forbids. The ledger checks this at the commit too, but
    /// by then the host would have the bytes.
    async fn check_first_host(&self, open: &Open) -> Result<()> {
        let host = {
            let state = self.state.read();
            let name = state.nodes()[state.nodes().attached(open.host)?]
                .member
                .name();
            if !state.trust().has_walls() || name == open.item.owner() {
                return Ok(());
            }
            name.clone()
        };
        let taint = Taint {
            writer: Some(open.subject.clone()),
            ..open.taint.clone()
        };
        let refusals = self.ledger.hosts_walled_off(vec![host], taint).await?;
        let refusal = refusals.first();
        refusal.map_or(Ok(()), |(host, reason)| Err(host_walled_off(host, reason)))
    }

    /// Takes the write lock unless a version has come since `base`, and returns the next number.
    async fn lock_after(&self, base: u64, open: Open) -> Result<u64> {
        let (item, host, release) = (
            open.item.clone(),
            open.host,
            Report::giving_up(open.subject.clone(), open.leg),
        );
        let newer = || {
            let placed = self.state.read().placed(&item)?;
            let newest = placed.latest()?.manifest.clone();
            (newest.version != base).then_some(newest)
        };
        // Check before locking too, so that a writer who is already too late is not charged for a
        // use.
        newer().map_or(Ok(()), |newer| Err(newer.supplants(base)))?;
        self.check_first_host(&open).await?;
        let head = self.writes.lock(open).await?;
        let Some(newer) = newer() else {
            return Ok(head.last_version.saturating_add(1));
        };
        self.ledger
            .transact(Op::Report {
                host,
                report: Box::new(release),
            })
            .await?;
        Err(newer.supplants(base))
    }
}
