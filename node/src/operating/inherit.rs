//! Publishing again, under the node's new key, the items that `rekey` set aside. They keep their
//! names, version numbers, attributes, policies and wishes.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use phera_net::IoContext;
use phera_net::db::Table;
use phera_wire::message::{Declare, Holding};
use phera_wire::{Edition, Error, ItemName, ItemRecord, Manifest, Result, Signed, Version};

use super::rekey::link_or_copy;
use crate::daemon::{Daemon, Edit};
use crate::store::{BlobPaths, Store};

/// Only `rekey` writes here, so nothing that a peer says can make the node sign for an item.
pub(super) const INHERITED: Table<ItemName, Holding> = Table::new("inherited");
const RETRY: Duration = Duration::from_secs(5);

pub(super) fn folder(store: &Store) -> PathBuf {
    store.root().join("inherited")
}

/// Exists if the items come from a backup that the old key never brought up to date.
pub(super) fn unrecalled_marker(store: &Store) -> PathBuf {
    folder(store).join("unrecalled")
}

impl Daemon {
    /// Returns after one attempt, and goes on in the background with what that leaves.
    pub(crate) async fn inherit(self: &Arc<Self>) {
        if !folder(&self.store).exists() || self.try_inheriting().await {
            return;
        }
        let daemon = self.clone();
        tokio::spawn(async move {
            while !daemon.try_inheriting().await {
                tokio::time::sleep(RETRY).await;
            }
        });
    }

    /// Says whether nothing is left.
    async fn try_inheriting(&self) -> bool {
        let mut waiting = Vec::new();
        let read = self.db.scan(&INHERITED, |name, holding| {
            waiting.push((name, holding));
            Ok(())
        });
        let mut trouble = read.err();
        for (name, holding) in waiting {
            if let Err(error) = self.inherit_item(&name, &holding).await {
                let is_general = error.is_transient();
                trouble = Some(error.context(format_args!("{name} is not yet under the new key")));
                if is_general {
                    break;
                }
            }
        }
        if self.uplink.supernode().is_some() {
            let _or_once_attached = self.announce(None).await;
        }
        let is_done = trouble.is_none();
        if is_done {
            let _at_the_next_start = fs::remove_dir_all(folder(&self.store));
        }
        *self.inheritance_trouble.lock() = trouble;
        is_done
    }

    async fn inherit_item(&self, name: &ItemName, holding: &Holding) -> Result<()> {
        let _one_number_at_a_time = self.numbering.lock().await;
        let old = self.state().trust.verify_item(&holding.dossier)?;
        if self.state().own_item(name).is_ok() {
            return Err(Error::failed(
                "another item has been published under that name, and must be removed first",
            ));
        }
        let (mut versions, mut moves) = (Vec::new(), Vec::new());
        let held = old.versions().iter();
        for version in held.filter(|version| holding.held.contains(&version.blob)) {
            let manifest = Manifest {
                owner: self.identity.key(),
                writer: None,
                ..version.manifest.clone()
            };
            versions.push(self.reissue(version, &manifest).await?);
            moves.push((version.blob, manifest.blob()));
        }
        self.edit(|state| {
            let removed = state.catalog.get(name).map(|row| row.item.revision());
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
            if unrecalled_marker(&self.store).exists() {
                super::recall::close(&mut record)?;
            }
            let held: Vec<_> = moves.iter().map(|(_, new)| *new).collect();
            let mut edit = Edit::of(self.sign_record(state, &state.policy, record, &held)?);
            edit.batch.delete(&INHERITED, name);
            for (old, new) in moves {
                let workspace = self.store.workspace(new)?;
                let BlobPaths { data, tree } = workspace.blob_paths();
                for (part, path) in [("data", data), ("tree", tree)] {
                    let file = format!("{}.{part}", old.0);
                    link_or_copy(&folder(&self.store).join(&file), workspace.folder())?;
                    fs::rename(workspace.folder().join(file), &path).at("write", &path)?;
                }
                self.store.install(&workspace, new)?;
            }
            Ok(edit)
        })
    }

    /// A new seal must cover all that the old one did, or a change of key would get round a wall.
    async fn reissue(&self, old: &Version, manifest: &Manifest) -> Result<Edition> {
        let network = self.state().trust.network();
        let manifest = Signed::new(manifest, &self.identity, network);
        let Some(sealed) = &old.edition.seal else {
            let seal = None;
            return Ok(Edition { manifest, seal });
        };
        let before = sealed.seal.unverified()?;
        let declare = Declare {
            manifest: manifest.clone(),
            sanitised: before.sanitised,
            leg: None,
        };
        let sealed = self.request(declare).await?;
        if !before.allied.is_subset(&sealed.seal.unverified()?.allied) {
            return Err(Error::denied(format_args!(
                "version {} holds information from behind a wall that this member is not inside",
                old.manifest.version
            )));
        }
        let seal = Some(sealed);
        Ok(Edition { manifest, seal })
    }
}
