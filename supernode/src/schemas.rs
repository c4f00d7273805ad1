//! Schemas' bundles. Every supernode keeps them, so a host gets those that its replicas need even
//! when their owner is offline.

use std::sync::Arc;

use phera_wire::message::{GetSchema, Register};
use phera_wire::{Bundle, Error, Key, Notice, Result, SchemaNotice, Signed};

use crate::board::{Posting, Slot};
use crate::daemon::Daemon;
use crate::state::State;

impl State {
    pub(crate) fn learn_schema(&mut self, notice: &SchemaNotice) -> Result<()> {
        let slot = Slot::Schema(notice.bundle.unverified()?.digest());
        if self.board.schema(&slot).is_some() {
            return Ok(());
        }
        let owner = self.trust.verify_chain(&notice.owner)?;
        notice.bundle.verify(owner.key, self.trust.network())?;
        self.post(
            slot,
            Posting::Schema(Box::new(notice.bundle.clone()), owner),
        )
    }
}

impl Daemon {
    /// Replies once every supernode in reach has the bundle.
    pub(crate) async fn on_register(
        self: &Arc<Self>,
        node: Key,
        register: &Register,
    ) -> Result<()> {
        let notice = Notice::Schema(SchemaNotice {
            bundle: register.0.clone(),
            owner: self.customer(node)?.chain().clone(),
        });
        self.update(|state, now| state.learn(&notice, now))?;
        self.save()?;
        self.poke_peers().await;
        Ok(())
    }

    /// A node is given only the bundles that an item of its own, or one that it hosts, names.
    pub(crate) fn on_get_schema(&self, node: Key, get: &GetSchema) -> Result<Signed<Bundle>> {
        self.customer(node)?;
        let state = self.state();
        let is_coming = state
            .nodes
            .get(node)
            .is_some_and(|it| it.copies.contains_key(&get.item));
        let item = state
            .item(&get.item)
            .filter(|_| is_coming || state.holds(node, &get.item));
        item.filter(|item| item.bundles().contains(&get.bundle))
            .and_then(|_| state.board.schema(&Slot::Schema(get.bundle)).cloned())
            .ok_or_else(|| {
                Error::unavailable(format_args!(
                    "a schema of {} has not reached the supernode",
                    get.item
                ))
            })
    }
}
