//! `audit`: who has used this member's items, and whether this node's own trail is intact.

use std::path::Path;
use std::sync::Arc;

use phera_net::Clock;
use phera_net::trail::Verdict;
use phera_policy::nfc;
use phera_wire::audit::{Entry, Kind};
use phera_wire::message::{ReadTrail, TrailCursor, TrailFilter, TrailPage, Warrant};
use phera_wire::{Error, ItemName, Layout, Result};

use crate::audit::Depositor;
use crate::state::{SharedState, Signer};
use crate::uplink::Uplink;

struct FileInFolder {
    name: ItemName,
    folder: ItemName,
}

impl FileInFolder {
    /// Whether the event is of a transfer that could send it, or of a former item with its name.
    fn is_in(&self, Entry { event, portion, .. }: &Entry) -> bool {
        let wanted = Path::new(&self.name.path()[self.folder.path().len() + 1..]);
        let got = nfc(portion.path.as_deref().unwrap_or_default());
        let is_transfer = matches!(event.kind, Kind::Transfer | Kind::End | Kind::Stop);
        event.item.as_ref() == Some(&self.name)
            || event.item.as_ref() == Some(&self.folder)
                && is_transfer
                && event.action == "get"
                && (wanted.starts_with(&*got) || Path::new(&*got).starts_with(wanted))
    }
}

pub(crate) struct TrailService {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    depositor: Arc<Depositor>,
    signer: Signer,
    clock: Clock,
}

impl TrailService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        depositor: &Arc<Depositor>,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            depositor: depositor.clone(),
            signer: signer.clone(),
            clock,
        })
    }

    /// One page of the events on this member's items, from all over the network. The first page is
    /// at the default cursor.
    pub(crate) async fn page(
        &self,
        item: Option<&str>,
        filter: TrailFilter,
        cursor: TrailCursor,
    ) -> Result<TrailPage> {
        let item = item.map(|it| self.state.item_name(it)).transpose()?;
        let me = self.state.read().me.clone();
        if let Some(item) = item.as_ref().filter(|it| it.owner() != me.name()) {
            return Err(Error::denied(format_args!(
                "only {} may see who used {item}; `phera-node audit` shows your own items",
                item.owner()
            )));
        }
        if cursor == TrailCursor::default() {
            self.uplink.session().await?;
            let _or_its_newest_are_missing = self.depositor.deposit_all().await;
        }
        let file = item.as_ref().and_then(|it| self.file_in_folder(it));
        let filter = TrailFilter {
            item: item.filter(|_| file.is_none()),
            ..filter
        };
        let read = |via| {
            let warrant = self.signer.sign(&Warrant {
                via,
                asked: self.clock.now(),
            });
            ReadTrail {
                filter: filter.clone(),
                cursor,
                owner: Some((warrant, self.state.read().me.chain().clone())),
            }
        };
        let mut page: TrailPage = self.uplink.request_with(read).await?;
        if let Some(file) = file {
            let concerns = |json: &String| Entry::from_json(json).is_ok_and(|it| file.is_in(&it));
            page.events.retain(concerns);
        }
        Ok(page)
    }

    /// Present if no item has this name now, and it leads into one of the node's folders.
    fn file_in_folder(&self, name: &ItemName) -> Option<FileInFolder> {
        let state = self.state.read();
        let is_folder = |item: &ItemName| {
            let versions = state.own_item(item).into_iter();
            let mut versions = versions.flat_map(|row| row.item.versions());
            versions.any(|it| matches!(it.manifest.layout, Layout::Folder { .. }))
        };
        let folder = std::iter::successors(name.parent(), ItemName::parent).find(is_folder)?;
        state.own_item(name).is_err().then(|| FileInFolder {
            name: name.clone(),
            folder,
        })
    }

    pub(crate) async fn verify(&self) -> Result<Verdict> {
        self.depositor.verify().await
    }
}
