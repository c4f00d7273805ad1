//! `publish`: a file or folder becomes an item's next version.

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use phera_net::IoContext;
use phera_net::control::Meter;
use phera_net::terminal::size;
use phera_wire::message::{Declare, Lock, Report, Tend};
use phera_wire::{
    Attrs, Digest, Edition, Error, ErrorKind, ItemName, ItemRecord, Layout, Leg, Manifest,
    PolicyText, Result, Schema, Signed, random_bytes,
};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use crate::daemon::{Daemon, Edit};
use crate::documents::check_could_be_document;
use crate::folder::Survey;
use crate::records::{check_item_policy, check_same_schema};
use crate::reports::Published;
use crate::schemas::check_unchanged;
use crate::store::{Blob, Workspace};
use crate::transfer::blocking;

/// How often a source that changes while it is read is read afresh.
const TRIES: usize = 3;
/// Names the workspaces of publishing, none of which is of use after a restart.
pub(crate) const STAGING: &str = "publishing";
const SEAL_RETRY: Duration = Duration::from_secs(2);

/// Where `attrs`, `policy`, `schema` or `dataset` is absent, that of the earlier version is kept.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Publish {
    /// Absolute, and with no link in it.
    pub(crate) path: OsString,
    pub(crate) name: String,
    pub(crate) attrs: Option<Attrs>,
    pub(crate) policy: Option<PolicyText>,
    pub(crate) schema: Option<String>,
    pub(crate) dataset: Option<String>,
    pub(crate) sanitised: bool,
    /// The version that this one must follow.
    pub(crate) base: Option<u64>,
}

/// A source's bytes, copied into the store's disk and hashed.
pub(crate) struct Staged {
    pub(crate) survey: Survey,
    pub(crate) hash: Digest,
    pub(crate) workspace: Workspace,
}

impl Daemon {
    pub(crate) async fn publish(
        self: &Arc<Self>,
        mut publish: Publish,
        meter: Meter,
    ) -> Result<Published> {
        let (name, is_shared) = {
            let state = self.state();
            state.trust.check_not_revoked(&state.me)?;
            let name = ItemName::new(state.me.name().clone(), &publish.name)?;
            let shared = state
                .catalog
                .get(&name)
                .map(|row| &row.item)
                .filter(|item| item.is_shared());
            publish.base = publish
                .base
                .or(shared.and_then(|item| Some(item.latest()?.manifest.version)));
            (name, shared.is_some())
        };
        publish
            .attrs
            .iter()
            .try_for_each(|attrs| attrs.check(Manifest::RESERVED_ATTRS))?;
        publish.policy.iter().try_for_each(check_item_policy)?;
        let governing =
            self.governing(&name, publish.schema.as_deref(), publish.policy.as_ref())?;
        let source = Path::new(&publish.path);
        if governing.0.is_some() {
            check_could_be_document(source)?;
        }
        let staged = self.stage(source, &meter).await?;
        let copy = (&*staged.workspace.blob_paths().data, staged.survey.layout);
        self.check_document(&governing, copy, source.display())
            .await?;

        // The owner of a shared item is one writer among others, and holds the lock until they can see its version.
        let lock = is_shared.then(|| Leg {
            usage: random_bytes(),
            id: random_bytes(),
            bytes: 0,
        });
        let adding = async {
            let added = self
                .add_version(&name, (publish, governing.0), &staged, lock)
                .await?;
            Ok::<_, Error>((added, self.announce(Some(&name)).await?))
        };
        let added = adding.await;
        if let Some(leg) = lock.filter(|_| !added.as_ref().is_err_and(|error| error.is_transient()))
        {
            let _or_it_lapses = self
                .request(Report::giving_up(name.owner().clone(), leg))
                .await;
        }
        let ((manifest, dropped_versions), unreached) = added?;

        let is_placed = self
            .state()
            .own_item(&name)
            .is_ok_and(|row| row.item.wanted() > 0);
        let replicas = match is_placed {
            true => self
                .see_placed(Tend::Refresh(name), &manifest, &meter)
                .await
                .ok(),
            false => None,
        };
        Ok(Published {
            files: matches!(manifest.layout, Layout::Folder { .. })
                .then(|| staged.survey.file_count()),
            skipped: staged.survey.skipped,
            dropped_versions,
            short: replicas
                .as_ref()
                .and_then(|replicas| replicas.short.clone()),
            hosts: replicas.map(|replicas| replicas.hosts).unwrap_or_default(),
            unreached,
            ..Published::new(&manifest)
        })
    }

    pub(crate) async fn stage(self: &Arc<Self>, path: &Path, meter: &Meter) -> Result<Staged> {
        let cancel = CancellationToken::new();
        let _stop_copying_if_dropped = cancel.clone().drop_guard();
        let (daemon, path, meter) = (self.clone(), path.to_owned(), meter.clone());
        blocking(move || {
            let mut outcome = daemon.copy_in(&path, &meter, &cancel);
            for _ in 1..TRIES {
                if outcome
                    .as_ref()
                    .is_err_and(|error| error.kind == ErrorKind::Stale)
                {
                    outcome = daemon.copy_in(&path, &meter, &cancel);
                }
            }
            outcome
        })
        .await?
    }

    fn copy_in(&self, path: &Path, meter: &Meter, cancel: &CancellationToken) -> Result<Staged> {
        self.store.check_present()?;
        let private = [self.home.dir(), self.store.root()]
            .map(|folder| folder.canonicalize().unwrap_or_else(|_| folder.into()));
        let is_upload = path.starts_with(self.home.scratch_root());
        let survey = match is_upload {
            true => Survey::of(&path.canonicalize().at("read", path)?, &[]),
            false => Survey::of(path, &private),
        }?;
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
        Ok(Staged {
            survey,
            hash,
            workspace,
        })
    }

    /// Returns the new version's manifest, and the numbers of the old versions that it pushed out.
    async fn add_version(
        &self,
        name: &ItemName,
        (publish, schema): (Publish, Option<Schema>),
        staged: &Staged,
        lock: Option<Leg>,
    ) -> Result<(Manifest, Vec<u64>)> {
        let _one_number_at_a_time = self.numbering.lock().await;
        let mut last_used = 0;
        if let Some(leg) = lock {
            last_used = self
                .request(Lock {
                    item: name.clone(),
                    leg,
                })
                .await?;
            // This brings in every put that came before the lock.
            self.announce(None).await?;
        }
        let (manifest, signed, needs_seal) = {
            let state = self.state();
            let item = state.catalog.get(name).map(|row| &row.item);
            let earlier = item
                .and_then(|item| item.latest())
                .map(|latest| &latest.manifest);
            if let Some((base, newer)) = publish
                .base
                .zip(earlier)
                .filter(|(base, latest)| latest.version != *base && latest.writer.is_some())
            {
                return Err(newer.supplants(base));
            }
            let manifest = Manifest {
                item: name.clone(),
                owner: state.me.key,
                version: item
                    .map_or(0, |item| item.last_version())
                    .max(last_used)
                    .saturating_add(1),
                hash: staged.hash,
                size: staged.survey.size,
                layout: staged.survey.layout,
                attrs: publish
                    .attrs
                    .or_else(|| earlier.map(|earlier| earlier.attrs.clone()))
                    .unwrap_or_default(),
                published: self.now(),
                dataset: publish.dataset.or_else(|| earlier?.dataset.clone()),
                writer: None,
            };
            let needs_seal = lock.is_some()
                || state.trust.has_walls()
                || manifest.dataset.is_some()
                || publish.sanitised;
            let signed = Signed::new(&manifest, &self.identity, state.trust.network());
            (manifest, signed, needs_seal)
        };
        let seal = match needs_seal {
            true => Some(
                self.request(Declare {
                    manifest: signed.clone(),
                    sanitised: publish.sanitised,
                    leg: lock,
                })
                .await?,
            ),
            false => None,
        };

        let mut dropped = Vec::new();
        let saved = self.edit(|state| {
            let row = state.catalog.get(name);
            let mut record =
                row.map_or_else(|| ItemRecord::new(name.clone()), |row| row.item.record());
            record.last_version = manifest.version;
            record.policy = publish.policy.unwrap_or(record.policy);
            if let Some(checked) = schema.as_ref().filter(|_| publish.schema.is_some()) {
                check_keeps_schema(&record, checked)?;
                record.schema = Some(check_unchanged(state, checked)?.clone());
            }
            check_same_schema(&record, schema.as_ref())?;
            record.versions.push(Edition {
                manifest: signed,
                seal,
            });
            dropped = self.trim(&mut record);
            let held: Vec<_> = row
                .iter()
                .flat_map(|row| &row.held)
                .copied()
                .chain([manifest.blob()])
                .collect();
            let row = self.sign_record(state, &state.policy, record, &held)?;
            self.store.install(&staged.workspace, manifest.blob())?;
            Ok(Edit::of(row))
        });
        saved
            .inspect_err(|_| self.store.delete(manifest.blob()))
            .map(|()| (manifest, dropped))
    }

    /// Has the versions from before the network had datasets sealed. Until then each is taken to
    /// hold whatever its owner has read since, and cannot be read without the ledger.
    pub(crate) async fn keep_sealed(self: Arc<Self>) {
        loop {
            let unsealed: Vec<Signed<Manifest>> = {
                let state = self.state();
                let own = state
                    .catalog
                    .rows()
                    .take_while(|_| state.trust.has_walls())
                    .filter(|row| state.owns(&row.item));
                let own = own
                    .flat_map(|row| row.item.versions())
                    .filter(|version| version.manifest.writer.is_none());
                own.filter(|version| state.trust.seal(version).is_none())
                    .map(|version| version.edition.manifest.clone())
                    .collect()
            };
            let mut is_done = true;
            for manifest in unsealed {
                is_done &= self.seal_again(manifest).await.is_ok();
            }
            if is_done {
                self.standing_changed.notified().await
            } else {
                tokio::time::sleep(SEAL_RETRY).await
            }
        }
    }

    async fn seal_again(&self, manifest: Signed<Manifest>) -> Result<()> {
        let seal = self
            .request(Declare {
                manifest: manifest.clone(),
                sanitised: false,
                leg: None,
            })
            .await?;
        let name = manifest.unverified()?.item;
        let attach = |record: &mut ItemRecord| {
            record
                .versions
                .iter_mut()
                .filter(|kept| kept.manifest == manifest)
                .for_each(|kept| kept.seal = Some(seal.clone()));
            Ok(())
        };
        self.edit(|state| self.revised(state, &name, attach).map(Edit::of))
    }
}

/// One schema's policy covers all of an item's versions, and another would uncover the older ones.
fn check_keeps_schema(record: &ItemRecord, wanted: &Schema) -> Result<()> {
    match &record.schema {
        Some(kept) if kept.name != wanted.name => Err(Error::bad_input(format_args!(
            "{} is an instance of the schema {}; publish this under another --name, or remove the item first",
            record.item, kept.name
        ))),
        _ => Ok(()),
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
