//! `place` and `status ITEM`: the owner's side of replication.

use std::time::Duration;

use phera_net::control::Meter;
use phera_wire::message::{HostChoice, Purpose, Replication, Tend};
use phera_wire::{Error, ItemName, ItemRecord, Manifest, ReplicationSpec, Result};
use tokio::time::{Instant, sleep};

use crate::daemon::Daemon;
use crate::reports::{Mode, Replicas};
use crate::transfer::Want;

const FIRST_POLL: Duration = Duration::from_millis(25);
const LAST_POLL: Duration = Duration::from_millis(500);
/// With no progress for this long the command returns, and the network carries on.
const STALL: Duration = Duration::from_secs(45);

impl Daemon {
    pub(crate) async fn place(
        &self,
        name: ItemName,
        wish: ReplicationSpec,
        dry_run: bool,
        meter: &Meter,
    ) -> Result<Replicas> {
        wish.check()?;
        let change = |record: &mut ItemRecord| {
            record.wish = Some(wish);
            Ok(())
        };
        if dry_run {
            let imagined = self.revised(&self.state(), &name, change)?.item.dossier();
            return Ok(Replicas::new(
                name,
                Mode::DryRun,
                self.request(Tend::DryRun(imagined)).await?,
            ));
        }
        self.revise(&name, String::new(), change).await?;
        let latest = self
            .state()
            .own_item(&name)?
            .item
            .latest()
            .map(|latest| latest.manifest.clone());
        let latest =
            latest.ok_or_else(|| Error::not_found(format_args!("{name} has been removed")))?;
        let replication = self
            .see_placed(Tend::Place(name.clone()), &latest, meter)
            .await?;
        Ok(Replicas::new(name, Mode::Place, replication))
    }

    /// Repeats `tend` until there is nothing more to copy or delete.
    pub(crate) async fn see_placed(
        &self,
        tend: Tend,
        latest: &Manifest,
        meter: &Meter,
    ) -> Result<Replication> {
        let (mut poll, mut best, mut last_progress) = (FIRST_POLL, 0, Instant::now());
        loop {
            let now = self.request(tend.clone()).await?;
            let is_settled =
                now.copying.is_empty() && now.chosen.is_empty() && now.leaving.is_empty();
            if is_settled || last_progress.elapsed() > STALL {
                return Ok(now);
            }
            let bytes = |replicas: usize| latest.stored_size().saturating_mul(replicas as u64);
            let done = now
                .copying
                .iter()
                .fold(bytes(now.hosts.len()), |sum, (_, fetched)| {
                    sum.saturating_add(*fetched)
                });
            meter.start(
                "copying",
                done,
                bytes(now.hosts.len() + now.copying.len() + now.chosen.len()),
            );
            if done > best {
                (best, last_progress) = (done, Instant::now());
            }
            sleep(poll).await;
            poll = LAST_POLL.min(poll * 3 / 2);
        }
    }

    /// The owner and the hosts get the whole picture. A reader sees the hosts that it may know of.
    pub(crate) async fn item_status(&self, name: ItemName) -> Result<Replicas> {
        let is_involved = {
            let state = self.state();
            state.own_item(&name).is_ok()
                || state
                    .catalog
                    .get(&name)
                    .is_some_and(|row| !row.held.is_empty())
        };
        if is_involved {
            return Ok(Replicas::new(
                name.clone(),
                Mode::Status,
                self.request(Tend::Status(name)).await?,
            ));
        }
        let want = Want::new(name.clone(), None, Purpose::Explain);
        let (finding, silent) = self.locate(&want, HostChoice::Except(Vec::new())).await?;
        let hosts = finding
            .hosts
            .into_iter()
            .filter(|verdict| verdict.available && verdict.host != *name.owner());
        let hosts: Vec<_> = hosts.map(|verdict| verdict.host).collect();
        let short = (hosts.len() < finding.wanted as usize)
            .then(|| "its owner and its hosts can see why".to_owned());
        let version = finding.version.unwrap_or_default();
        Ok(Replicas::new(
            name,
            Mode::Status,
            Replication {
                wanted: finding.wanted,
                version,
                hosts,
                short,
                silent,
                ..Replication::default()
            },
        ))
    }
}
