//! `ls`, `remove`, `place`, `status ITEM` and `scrub`: looking after what the node holds.

use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::audit::Kind;
use phera_wire::message::{Purpose, Replication};
use phera_wire::{Layout, ReplicationSpec, Result};

use crate::audit::AuditLog;
use crate::catalog::{ItemEditor, Placement, Scrubber};
use crate::fetch::{Locator, Want, any_host};
use crate::host::Custodian;
use crate::reports::{Done, Held, HeldItem, Mode, Replicas, Scrubbed};
use crate::state::SharedState;
use crate::uplink::Releases;

pub(crate) struct ItemService {
    state: Arc<SharedState>,
    editor: Arc<ItemEditor>,
    custodian: Arc<Custodian>,
    placement: Arc<Placement>,
    scrubber: Arc<Scrubber>,
    locator: Arc<Locator>,
    audit: Arc<AuditLog>,
    releases: Arc<Releases>,
}

impl ItemService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        (editor, custodian): (&Arc<ItemEditor>, &Arc<Custodian>),
        placement: &Arc<Placement>,
        scrubber: &Arc<Scrubber>,
        locator: &Arc<Locator>,
        audit: &Arc<AuditLog>,
        releases: &Arc<Releases>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            editor: editor.clone(),
            custodian: custodian.clone(),
            placement: placement.clone(),
            scrubber: scrubber.clone(),
            locator: locator.clone(),
            audit: audit.clone(),
            releases: releases.clone(),
        })
    }

    /// The items that the node has published or hosts.
    pub(crate) fn list(&self) -> Held {
        let state = self.state.read();
        let served = state.holdings.rows().map(|row| (row, false));
        let rows = served.chain(state.pinned.rows().map(|row| (row, true)));
        let items = rows.filter_map(|(row, pinned)| {
            let own = state.owns(&row.item);
            let shown = if own {
                row.item.latest()
            } else {
                row.held_versions().last()
            }?;
            Some(HeldItem {
                item: row.item.name().clone(),
                version: shown.manifest.version,
                size: shown.manifest.size,
                folder: matches!(shown.manifest.layout, Layout::Folder { .. }),
                index_files: shown.manifest.indexes_files(),
                attrs: shown.manifest.attrs.to_json(),
                own,
                pinned,
                schema: row.item.schema().cloned(),
                damaged: !row.has(shown) && shown.manifest.version <= row.item.signed_in(),
                wanted: row.item.wanted(),
                versions: row
                    .held_versions()
                    .map(|version| version.manifest.version)
                    .collect(),
            })
        });
        Held {
            items: items.collect(),
        }
    }

    /// Removes one version, or the whole item. Of another member's item, it deletes what this host
    /// keeps and the owner cannot remove.
    pub(crate) async fn remove(&self, item: &str, version: Option<u64>) -> Result<Done> {
        let name = self.state.item_name(item)?;
        let is_own = self.state.read().own_record(&name).is_ok();
        if !is_own && let Some(cleared) = self.custodian.clear(&name, version)? {
            let event = self.audit.event_here(Kind::Admin, "clear");
            self.audit.record(&event.saying(&cleared));
            return Ok(cleared);
        }
        let detail = version.map(|number| format!("version {number}"));
        let removing = async {
            match version {
                Some(number) => self.editor.remove_version(&name, number).await,
                None => self.editor.remove(&name).await,
            }
        };
        self.audit
            .record_change("remove", Some(item), detail, removing)
            .await
    }

    pub(crate) async fn place(
        &self,
        item: &str,
        spec: ReplicationSpec,
        dry_run: bool,
        meter: &Meter,
    ) -> Result<Replicas> {
        let name = self.state.item_name(item)?;
        let mut replicas = if dry_run {
            self.placement.dry_run(name.clone(), spec).await?
        } else {
            let detail = Some(format!("{} replicas", spec.replicas));
            let placing = self.placement.place(name.clone(), spec, meter);
            self.audit
                .record_change("place", Some(item), detail, placing)
                .await?
        };
        replicas.upgrades = self.releases.lacking_for(&name).await;
        Ok(replicas)
    }

    /// Where an item's replicas are. Its owner and its hosts see everything, and a reader only the
    /// hosts that it may know of.
    pub(crate) async fn replicas(&self, item: &str) -> Result<Replicas> {
        let name = self.state.item_name(item)?;
        let is_involved = {
            let state = self.state.read();
            state.own_item(&name).is_ok()
                || state
                    .holdings
                    .get(&name)
                    .is_some_and(|row| !row.held.is_empty())
        };
        if is_involved {
            return Ok(Replicas::new(
                name.clone(),
                Mode::Status,
                self.placement.status(name).await?,
            ));
        }
        let want = Want::new(name.clone(), None, Purpose::Explain);
        let (finding, silent) = self.locator.locate(&want, any_host()).await?;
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

    pub(crate) async fn scrub(&self, meter: &Meter) -> Result<Scrubbed> {
        self.scrubber.scrub(meter).await
    }
}
