//! `publish`: a file or folder becomes an item's next version.

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_net::control::Meter;
use phera_net::terminal::size;
use phera_wire::message::Tend;
use phera_wire::{
    Attrs, Digest, Error, ErrorKind, ItemName, ItemRecord, Layout, Manifest, PolicyText, Result,
    Signed, random_bytes,
};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::daemon::{Daemon, Edit};
use crate::folder::Survey;
use crate::records::check_item_policy;
use crate::reports::Published;
use crate::store::{Blob, Workspace};
use crate::transfer::blocking;

/// How often a source that changes while it is read is read afresh.
const TRIES: usize = 3;
/// Names the workspaces of publishing, none of which is of use after a restart.
pub(crate) const STAGING: &str = "publishing";

#[derive(Serialize, Deserialize)]
pub(crate) struct Publish {
    /// Absolute, and with no link in it.
    pub(crate) path: OsString,
    pub(crate) name: String,
    /// If absent, those of the earlier version are kept. So is its policy.
    pub(crate) attrs: Option<Attrs>,
    pub(crate) policy: Option<PolicyText>,
}

impl Daemon {
    pub(crate) async fn publish(
        self: &Arc<Self>,
        publish: Publish,
        meter: Meter,
    ) -> Result<Published> {
        let name = {
            let state = self.state();
            state.trust.check_not_revoked(&state.me)?;
            ItemName::new(state.me.name().clone(), &publish.name)?
        };
        publish
            .attrs
            .iter()
            .try_for_each(|attrs| attrs.check(Manifest::RESERVED_ATTRS))?;
        publish.policy.iter().try_for_each(check_item_policy)?;

        let cancel = CancellationToken::new();
        let _stop_copying_if_dropped = cancel.clone().drop_guard();
        let (daemon, path, progress) = (self.clone(), PathBuf::from(&publish.path), meter.clone());
        let (survey, hash, workspace) =
            blocking(move || daemon.copy_in(&path, &progress, &cancel)).await??;
        let (manifest, dropped) = self.add_version(&name, publish, &survey, hash, &workspace)?;

        let unreached = self.announce(Some(&name)).await?;
        let is_placed = self
            .state()
            .own_item(&name)
            .is_ok_and(|row| row.item.wanted() > 0);
        let replicas = match is_placed {
            true => self
                .see_placed(Tend::Refresh(name.clone()), &manifest, &meter)
                .await
                .ok(),
            false => None,
        };
        Ok(Published {
            item: name,
            version: manifest.version,
            size: manifest.size,
            hash: hash.to_string(),
            files: matches!(survey.layout, Layout::Folder { .. }).then(|| survey.file_count()),
            skipped: survey.skipped,
            dropped_versions: dropped,
            short: replicas
                .as_ref()
                .and_then(|replicas| replicas.short.clone()),
            hosts: replicas.map(|replicas| replicas.hosts).unwrap_or_default(),
            unreached,
        })
    }

    fn copy_in(
        &self,
        path: &Path,
        meter: &Meter,
        cancel: &CancellationToken,
    ) -> Result<(Survey, Digest, Workspace)> {
        let private = [self.home.dir(), self.store.root()]
            .map(|folder| folder.canonicalize().unwrap_or_else(|_| folder.into()));
        let attempt = || {
            self.store.check_present()?;
            let survey = Survey::of(path, &private)?;
            let (needed, free) = (survey.stored_size(), self.store.free_space());
            if needed > free {
                return Err(Error::failed(format_args!(
                    "the disk is full: the node's own copy needs {}, and {} has {} free; free some space and try again",
                    size(needed),
                    self.store.root().display(),
                    size(free)
                )));
            }
            let workspace = self
                .store
                .incoming
                .claim(&format!("{STAGING}-{}", Digest(random_bytes())), None)?;
            workspace.abandon();
            meter.start("storing", 0, needed);
            let hash = Blob::ingest(
                &workspace.blob_paths(),
                Watched {
                    source: survey.reader(),
                    meter,
                    cancel,
                },
                needed,
            )?;
            Ok((survey, hash, workspace))
        };
        let mut outcome = attempt();
        for _ in 1..TRIES {
            if outcome
                .as_ref()
                .is_err_and(|error: &Error| error.kind == ErrorKind::Stale)
            {
                outcome = attempt();
            }
        }
        outcome
    }

    /// Returns the new version's manifest, and the numbers of the old versions that it pushed out.
    fn add_version(
        &self,
        name: &ItemName,
        publish: Publish,
        survey: &Survey,
        hash: Digest,
        from: &Workspace,
    ) -> Result<(Manifest, Vec<u64>)> {
        let mut added = None;
        let saved = self.edit(|state| {
            let row = state.catalog.get(name);
            let mut record =
                row.map_or_else(|| ItemRecord::new(name.clone()), |row| row.item.record());
            let earlier = row
                .and_then(|row| row.item.latest())
                .map(|latest| &latest.manifest);
            record.last_version += 1;
            let manifest = Manifest {
                item: name.clone(),
                owner: state.me.key,
                version: record.last_version,
                hash,
                size: survey.size,
                layout: survey.layout,
                attrs: publish
                    .attrs
                    .or_else(|| earlier.map(|earlier| earlier.attrs.clone()))
                    .unwrap_or_default(),
                published: self.now(),
            };
            record.policy = publish.policy.unwrap_or(record.policy);
            record.versions.push(Signed::new(
                &manifest,
                &self.identity,
                state.trust.network(),
            ));
            let surplus = record
                .versions
                .len()
                .saturating_sub(self.settings.keep_versions);
            let dropped = record
                .versions
                .drain(..surplus)
                .filter_map(|old| Some(old.unverified().ok()?.version))
                .collect();

            let held: Vec<_> = row
                .iter()
                .flat_map(|row| &row.held)
                .copied()
                .chain([manifest.blob()])
                .collect();
            let row = self.sign_record(state, &state.policy, record, &held)?;
            let (manifest, _) = added.insert((manifest, dropped));
            self.store.install(from, manifest.blob())?;
            Ok(Edit::of(row))
        });
        match (saved, added) {
            (Ok(()), Some(added)) => Ok(added),
            (saved, added) => {
                added
                    .into_iter()
                    .for_each(|(manifest, _)| self.store.delete(manifest.blob()));
                Err(saved
                    .err()
                    .unwrap_or_else(|| Error::failed("nothing was published")))
            }
        }
    }
}

/// Reports progress, and stops when the command has gone.
struct Watched<'a, R> {
    source: R,
    meter: &'a Meter,
    cancel: &'a CancellationToken,
}

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.cancel.is_cancelled() {
            return Err(io::Error::other(Error::failed(
                "publishing was interrupted",
            )));
        }
        self.source
            .read(buffer)
            .inspect(|length| self.meter.advance(*length as u64))
    }
}
