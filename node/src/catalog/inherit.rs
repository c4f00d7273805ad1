//! Publishing again, under the node's new key, the items that `rekey` set aside. They keep their
//! names, version numbers, attributes, policies and replication specs.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::IoContext;
use phera_net::db::Db;
use phera_net::runtime::Retry;
use phera_wire::message::{Declare, Holding};
use phera_wire::{
    BlobId, Checked, Edition, Error, Item, ItemName, ItemRecord, Manifest, Result, Seal, Version,
};

use super::publisher::Publisher;
use crate::state::tables::INHERITED;
use crate::state::{Edit, Records, SharedState, Signer};
use crate::store::{BlobPaths, Store, link_or_copy};
use crate::uplink::{Uplink, close_record};

const REPUBLISH: Retry = Retry::every(Duration::from_secs(5));

pub(crate) struct Inheritance {
    state: Arc<SharedState>,
    db: Arc<Db>,
    records: Arc<Records>,
    store: Arc<Store>,
    publisher: Arc<Publisher>,
    uplink: Arc<Uplink>,
    signer: Signer,
    trouble: Mutex<Option<Error>>,
}

impl Inheritance {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        db: &Arc<Db>,
        records: &Arc<Records>,
        store: &Arc<Store>,
        publisher: &Arc<Publisher>,
        uplink: &Arc<Uplink>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            db: db.clone(),
            records: records.clone(),
            store: store.clone(),
            publisher: publisher.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
            trouble: Mutex::default(),
        })
    }

    /// Where the former key's bytes wait.
    pub(crate) fn folder(store: &Store) -> PathBuf {
        store.root().join("inherited")
    }

    /// Exists if the items come from a backup that the former key never brought up to date.
    pub(crate) fn unrecalled_marker(store: &Store) -> PathBuf {
        Self::folder(store).join("unrecalled")
    }

    /// Why an item of the former key is not yet under the present one.
    pub(crate) fn trouble(&self) -> Option<Error> {
        self.trouble.lock().clone()
    }

    pub(crate) async fn keep_trying(self: Arc<Self>) {
        let mut backoff = REPUBLISH.start();
        while !self.attempt().await && backoff.wait().await {}
    }

    /// Publishes what it can, and says whether nothing is left.
    pub(crate) async fn attempt(&self) -> bool {
        if !Self::folder(&self.store).exists() {
            return true;
        }
        let mut waiting = Vec::new();
        let read = self.db.scan(&INHERITED, |name, holding| {
            waiting.push((name, holding));
            Ok(())
        });
        let mut trouble = read.err();
        for (name, holding) in waiting {
            if let Err(error) = self.inherit_item(&name, &holding).await {
                let affects_all = error.is_transient();
                trouble = Some(error.context(format_args!("{name} is not yet under the new key")));
                if affects_all {
                    break;
                }
            }
        }
        if self.uplink.supernode().is_some() {
            let _or_once_attached = self.uplink.announce(None).await;
        }
        let is_done = trouble.is_none();
        if is_done {
            let _at_the_next_start = fs::remove_dir_all(Self::folder(&self.store));
        }
        *self.trouble.lock() = trouble;
        is_done
    }

    async fn inherit_item(&self, name: &ItemName, holding: &Holding) -> Result<()> {
        let _numbering = self.publisher.lock_numbering().await;
        let old = self.state.read().trust.verify_item(&holding.dossier)?;
        if self.state.read().own_item(name).is_ok() {
            return Err(Error::failed(
                "another item has been published under that name, and must be removed first",
            ));
        }
        let (mut versions, mut moves) = (Vec::new(), Vec::new());
        for version in old
            .versions()
            .iter()
            .filter(|it| holding.held.contains(&it.blob))
        {
            let manifest = Manifest {
                owner: self.signer.key(),
                writer: None,
                ..version.manifest.clone()
            };
            versions.push(self.reissue(version, &manifest).await?);
            moves.push((version.blob, manifest.blob()));
        }
        self.state.edit(|state| {
            let removed = state.holdings.get(name).map(|row| row.item.revision());
            // Its schema's policy may have changed while it waited.
            let schema = old.record().schema.map(|then| {
                let now = state.schemas.get(&then.name);
                now.filter(|now| now.bundle == then.bundle)
                    .cloned()
                    .unwrap_or(then)
            });
            let mut record = ItemRecord {
                versions,
                schema,
                revision: old.revision().max(removed.unwrap_or(0)),
                ..old.record()
            };
            if Self::unrecalled_marker(&self.store).exists() {
                close_record(&mut record)?;
            }
            let held: Vec<_> = moves.iter().map(|(_, new)| *new).collect();
            let row = self.records.sign(state, &state.policy, record, &held)?;
            check_walls_kept(&old, &row.item)?;
            moves
                .into_iter()
                .try_for_each(|(old, new)| self.install(old, new))?;
            let mut edit = Edit::of(row);
            edit.batch.delete(&INHERITED, name);
            Ok(edit)
        })
    }

    /// Signs a version under the new key, with a new seal if it had one.
    async fn reissue(&self, old: &Version, manifest: &Manifest) -> Result<Edition> {
        let mut edition = Edition {
            manifest: self.signer.sign(manifest),
            seal: None,
        };
        if let Some(Seal { sanitised, .. }) = seal_of(old)? {
            let manifest = edition.manifest.clone();
            edition.seal = Some(
                self.uplink
                    .request(Declare {
                        manifest,
                        sanitised,
                        leg: None,
                    })
                    .await?,
            );
        }
        Ok(edition)
    }

    fn install(&self, old: BlobId, new: BlobId) -> Result<()> {
        let workspace = self.store.workspace(new)?;
        let BlobPaths { data, tree } = workspace.blob_paths();
        for (part, path) in [("data", data), ("tree", tree)] {
            let file = format!("{}.{part}", old.0);
            link_or_copy(&Self::folder(&self.store).join(&file), workspace.folder())?;
            fs::rename(workspace.folder().join(file), &path).at("write", &path)?;
        }
        self.store.install(&workspace, new)
    }
}

/// Each new seal must name every dataset that the old one did, or a change of key would get round a
/// wall.
fn check_walls_kept(old: &Item, new: &Item) -> Result<()> {
    for version in new.versions() {
        let number = version.manifest.version;
        let Some(before) = old.version(number).map(seal_of).transpose()?.flatten() else {
            continue;
        };
        if !seal_of(version)?.is_some_and(|after| before.allied.is_subset(&after.allied)) {
            return Err(Error::denied(format_args!(
                "version {number} holds information from behind a wall that this member is not inside"
            )));
        }
    }
    Ok(())
}

/// Verifying an item verifies the seals of its versions.
fn seal_of(version: &Version) -> Result<Option<Seal>> {
    let sealed = version.edition.seal.as_ref();
    sealed
        .map(|it| it.seal.already_checked(Checked::OnArrival))
        .transpose()
}
