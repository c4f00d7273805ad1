//! `put`: a member whom the owner permits writes an item's next version.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_wire::message::{HostChoice, Purpose};
use phera_wire::{
    Error, ErrorKind, ItemName, Label, Layout, Leg, Manifest, MemberName, Result, Signed,
    random_bytes,
};
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use crate::daemon::{Daemon, Edit};
use crate::persona::Persona;
use crate::publish::{Publish, Staged};
use crate::reports::Published;
use crate::state;
use crate::store::Blob;
use crate::transfer::{Pace, Source, Want};

/// How long to wait for the other hosts, which the network goes on supplying afterwards.
const SPREAD_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Put {
    pub(crate) item: String,
    /// Absolute, and with no link in it.
    pub(crate) path: OsString,
    /// The version that this one is meant to follow.
    pub(crate) base: Option<u64>,
    pub(crate) accept: Vec<String>,
    pub(crate) roles: Vec<Label>,
    pub(crate) bytes_a_second: Option<u64>,
}

impl Daemon {
    pub(crate) async fn put(self: &Arc<Self>, put: Put, meter: Meter) -> Result<Published> {
        let name = self.item_name(&put.item)?;
        let remembered = self.db.get(&state::BASES, &name)?;
        let outcome = self
            .put_after(&name, put.base.or(remembered), put, &meter)
            .await;
        match &outcome {
            Ok(written) if remembered.is_some() => self.remember_base(&name, Some(written.version)),
            // Having been told, the writer may go ahead.
            Err(error) if error.kind == ErrorKind::Conflict => self.remember_base(&name, None),
            _ => {}
        }
        outcome
    }

    /// Notes which version of a shared item this member is working from.
    pub(crate) fn remember_base(&self, item: &ItemName, version: Option<u64>) {
        let mut edit = Edit {
            is_withdrawal: true,
            ..Edit::default()
        };
        match version {
            Some(version) => edit.batch.put(&state::BASES, item, &version),
            None => edit.batch.delete(&state::BASES, item),
        }
        let _cannot_fail = self.edit(|_| Ok(edit));
    }

    async fn put_after(
        self: &Arc<Self>,
        name: &ItemName,
        base: Option<u64>,
        put: Put,
        meter: &Meter,
    ) -> Result<Published> {
        let check_base = |latest: &Manifest| match base.filter(|base| *base != latest.version) {
            Some(base) => Err(latest.supplants(base)),
            None => Ok(()),
        };
        let own = self
            .state()
            .own_item(name)
            .ok()
            .and_then(|row| Some(row.item.latest()?.manifest.clone()));
        if let Some(latest) = own {
            check_base(&latest)?;
            let publish = Publish {
                path: put.path,
                name: name.path().into(),
                base: Some(latest.version),
                ..Publish::default()
            };
            return self.publish(publish, meter.clone()).await;
        }

        let size = std::fs::metadata(&put.path)
            .map_or(0, |found| if found.is_file() { found.len() } else { 0 });
        let mut want = Want::new(name.clone(), None, Purpose::Put { size, base: 0 });
        want.persona.roles.clone_from(&put.roles);
        let mut hosts = self.sources(&want, HostChoice::Except(Vec::new())).await?;
        // The owner's node keeps every version, so it is the best first home for one.
        hosts.sort_by_key(|source| source.host.name() != name.owner());
        let latest = hosts[0].manifest.clone();
        check_base(&latest)?;

        let staged = self.stage(put.path.as_ref(), meter).await?;
        want.purpose = Purpose::Put {
            size: staged.survey.size,
            base: latest.version,
        };
        let mut failure = None;
        for host in &hosts {
            match self.write_to(host, &want, &staged, &put, meter).await {
                Ok(manifest) => {
                    let hosts = self
                        .await_hosts(&manifest, want.persona, &hosts, host)
                        .await;
                    let files = matches!(manifest.layout, Layout::Folder { .. })
                        .then(|| staged.survey.file_count());
                    return Ok(Published {
                        files,
                        skipped: staged.survey.skipped,
                        hosts,
                        ..Published::new(&manifest)
                    });
                }
                Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Failed) => {
                    failure = failure.or(Some(error))
                }
                Err(error) => return Err(error),
            }
        }
        Err(failure.unwrap_or_else(|| Error::unavailable("no host is online")))
    }

    async fn write_to(
        &self,
        host: &Source,
        want: &Want,
        staged: &Staged,
        put: &Put,
        meter: &Meter,
    ) -> Result<Manifest> {
        let at_host = |error: Error| error.context(host.host.name());
        self.overlay
            .connect(host.host.key, &host.addresses)
            .await
            .map_err(at_host)?;
        let leg = Leg {
            usage: random_bytes(),
            id: random_bytes(),
            bytes: staged.survey.stored_size(),
        };
        let locked = self.open_use(want, host, leg, &put.accept).await?;
        let manifest = Manifest {
            version: locked
                .grant
                .as_ref()
                .map_or(Ok(0), |grant| grant.unverified().map(|grant| grant.version))?,
            hash: staged.hash,
            size: staged.survey.size,
            layout: staged.survey.layout,
            published: self.now(),
            writer: Some(self.state().me.name().clone()),
            ..locked.manifest.clone()
        };
        manifest.check()?;
        let signed = Signed::new(&manifest, &self.identity, self.state().trust.network());
        let blob = Blob::open(staged.workspace.blob_paths(), &manifest)
            .map_err(|_| Error::failed("this node cannot read its own copy"))?;
        meter.start("writing", 0, leg.bytes);
        self.upload(&locked, signed, blob, Pace::new(put.bytes_a_second), meter)
            .await
            .map_err(at_host)?;
        Ok(manifest)
    }

    /// Returns the hosts that have the new version, once all that were online do.
    async fn await_hosts(
        &self,
        written: &Manifest,
        persona: Persona,
        online: &[Source],
        first: &Source,
    ) -> Vec<MemberName> {
        let mut have = vec![first.host.name().clone()];
        let want = Want {
            persona,
            ..Want::new(
                written.item.clone(),
                Some(written.version),
                Purpose::Explain,
            )
        };
        let waiting = async {
            while !online
                .iter()
                .all(|source| have.contains(source.host.name()))
            {
                // A writer that may not list the item cannot see.
                let Ok((finding, _)) = self
                    .locate(&want, HostChoice::Only(Default::default()))
                    .await
                else {
                    return;
                };
                have.extend(
                    finding
                        .hosts
                        .into_iter()
                        .filter(|verdict| verdict.available)
                        .map(|verdict| verdict.host),
                );
                have.sort();
                have.dedup();
                sleep(Duration::from_millis(50)).await;
            }
        };
        let _ = timeout(SPREAD_PATIENCE, waiting).await;
        have
    }
}
