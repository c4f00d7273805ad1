//! Finishing an answer that needs the ledger. A use is recorded before its grant is signed.

use std::sync::Arc;

use futures::future::join_all;
use phera_wire::message::{Finding, Op, Open, Purpose, Report, Ruling};
use phera_wire::{Error, Grant, Result, Signed, Taint};

use super::locate::Errand;
use crate::daemon::Daemon;

impl Daemon {
    pub(super) async fn run_errands(
        self: &Arc<Self>,
        finding: &mut Finding,
        errands: Vec<Errand>,
        purpose: Purpose,
    ) {
        let run = |errand| async move {
            match errand {
                Errand::Open(open, grant) => {
                    (None, self.open_use(*open, *grant, purpose).await.map(Some))
                }
                Errand::Explain(open, host) => (
                    Some(host),
                    self.transact(Op::Open(open)).await.map(|_| None),
                ),
            }
        };
        for outcome in join_all(errands.into_iter().map(run)).await {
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
        self: &Arc<Self>,
        open: Open,
        mut grant: Grant,
        purpose: Purpose,
    ) -> Result<Signed<Grant>> {
        match purpose {
            Purpose::Put { base, .. } => grant.version = self.lock_after(base, open).await?,
            _ => drop(self.transact(Op::Open(Box::new(open))).await?),
        }
        Ok(Signed::new(
            &grant,
            &self.identity,
            self.state().trust.network(),
        ))
    }

    /// The ledger decides again when the version is committed, but by then the host has the bytes.
    async fn check_first_host(&self, open: &Open) -> Result<()> {
        let host = {
            let state = self.state();
            let name = state.nodes[state.nodes.attached(open.host)?].member.name();
            if !state.trust.has_walls() || name == open.item.owner() {
                return Ok(());
            }
            name.clone()
        };
        let taint = Taint {
            writer: Some(open.subject.clone()),
            ..open.taint.clone()
        };
        let refusals = self.hosts_walled_off(vec![host], taint).await?;
        refusals.first().map_or(Ok(()), |(host, reason)| {
            Err(Error::denied(format_args!(
                "{host} may not take this version: {reason}"
            )))
        })
    }

    /// Takes the write lock unless a version has come since `base`, and returns the next number.
    async fn lock_after(self: &Arc<Self>, base: u64, open: Open) -> Result<u64> {
        let (item, host, release) = (
            open.item.clone(),
            open.host,
            Report::giving_up(open.subject.clone(), open.leg),
        );
        let newer = || {
            let newest = self.placed(&item)?.latest()?.manifest.clone();
            (newest.version != base).then_some(newest)
        };
        // Looking first spares a writer that has already lost the charges for a use.
        newer().map_or(Ok(()), |newer| Err(newer.supplants(base)))?;
        self.check_first_host(&open).await?;
        let head = self.lock(open).await?;
        let Some(newer) = newer() else {
            return Ok(head.last_version.saturating_add(1));
        };
        self.transact(Op::Report {
            host,
            report: Box::new(release),
        })
        .await?;
        Err(newer.supplants(base))
    }
}
