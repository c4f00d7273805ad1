//! Schemas' bundles. Every supernode keeps them, so a host gets those that its replicas need even
//! when their owner is offline.

use std::sync::Arc;

use phera_wire::message::{GetSchema, Register};
use phera_wire::{Bundle, Error, Key, Member, Notice, Result, SchemaNotice, Signed};

use crate::peers::Broadcaster;
use crate::state::SharedState;

pub(crate) struct Schemas {
    state: Arc<SharedState>,
    broadcaster: Arc<Broadcaster>,
}

impl Schemas {
    pub(crate) fn new(state: Arc<SharedState>, broadcaster: Arc<Broadcaster>) -> Self {
        Self { state, broadcaster }
    }

    /// Replies once every supernode in reach has the bundle.
    pub(crate) async fn on_register(&self, owner: &Member, register: &Register) -> Result<()> {
        let notice = Notice::Schema(SchemaNotice {
            bundle: register.0.clone(),
            owner: owner.chain().clone(),
        });
        self.state.update(|state, now| state.learn(&notice, now))?;
        self.state.save()?;
        self.broadcaster.tell_supernodes().await;
        Ok(())
    }

    /// A node is given only the bundles that an item of its own, or one that it hosts, names.
    pub(crate) fn on_get_schema(&self, node: Key, get: &GetSchema) -> Result<Signed<Bundle>> {
        let state = self.state.read();
        let is_coming = state
            .nodes()
            .get(node)
            .is_some_and(|it| it.copies.contains_key(&get.item));
        let item = state
            .item(&get.item)
            .filter(|_| is_coming || state.holds(node, &get.item));
        item.filter(|item| item.bundles().contains(&get.bundle))
            .and_then(|_| state.notices().schema(get.bundle).cloned())
            .ok_or_else(|| {
                Error::unavailable(format_args!(
                    "a schema of {} has not reached the supernode",
                    get.item
                ))
            })
    }
}
