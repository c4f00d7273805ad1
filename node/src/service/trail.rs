//! `audit`: who has used this member's items, and whether this node's own trail is intact.

use std::path::Path;
use std::sync::Arc;

use phera_net::Clock;
use phera_net::trail::Verdict;
use phera_policy::nfc;
use phera_wire::audit::{Entry, Kind};
use phera_wire::message::{ReadTrail, TrailCursor, TrailFilter, TrailPage, Warrant};
use phera_wire::{Error, ItemName, Layout, Result, Version};

use crate::audit::Depositor;
use crate::state::{SharedState, Signer};
use crate::uplink::Uplink;

/// Whether the event is of a former item with this name, or of a transfer that could send a folder's
/// file with it.
fn concerns_file(name: &ItemName, Entry { event, portion, .. }: &Entry) -> bool {
    let mut folders = std::iter::successors(name.parent(), ItemName::parent);
    let Some(folder) = folders.find(|it| event.item.as_ref() == Some(it)) else {
        return event.item.as_ref() == Some(name);
    };
    let wanted = Path::new(&name.path()[folder.path().len() + 1..]);
    let got = nfc(portion.path.as_deref().unwrap_or_default());
    matches!(event.kind, Kind::Transfer | Kind::End | Kind::Stop)
        && event.action == "get"
        && (wanted.starts_with(&*got) || Path::new(&*got).starts_with(wanted))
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
        let file = item.clone().filter(|it| self.may_be_in_folder(it));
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
            let concerns =
                |json: &String| Entry::from_json(json).is_ok_and(|it| concerns_file(&file, &it));
            page.events.retain(concerns);
        }
        Ok(page)
    }

    /// Whether no item has this name now, and it leads into one that is a folder or has been removed.
    fn may_be_in_folder(&self, name: &ItemName) -> bool {
        let state = self.state.read();
        let is_file = |it: &Version| matches!(it.manifest.layout, Layout::File { .. });
        let mut above =
            std::iter::successors(name.parent(), ItemName::parent).filter_map(|it| state.item(&it));
        state.own_item(name).is_err()
            && above.any(|it| it.latest().is_none() || !it.versions().iter().all(is_file))
    }

    pub(crate) async fn verify(&self) -> Result<Verdict> {
        self.depositor.verify().await
    }
}
