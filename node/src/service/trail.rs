//! `audit`: who has used this member's items, and whether this node's own trail is intact.

use std::sync::Arc;

use phera_net::Clock;
use phera_net::trail::Verdict;
use phera_wire::message::{ReadTrail, TrailCursor, TrailFilter, TrailPage, Warrant};
use phera_wire::{Error, Result};

use crate::audit::Depositor;
use crate::state::{SharedState, Signer};
use crate::uplink::Uplink;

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
        let filter = TrailFilter { item, ..filter };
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
        self.uplink.request_with(read).await
    }

    pub(crate) async fn verify(&self) -> Result<Verdict> {
        self.depositor.verify().await
    }
}
