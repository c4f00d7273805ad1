//! What the commands that change the network start from: the daemon's view of it, and the root key.

use std::path::PathBuf;

use phera_net::Home;
use phera_wire::{Identity, Result, TicketKind};

use super::root::{NetworkView, Root};
use crate::reports;

pub(super) struct Operator<'a> {
    pub(super) home: &'a Home,
    pub(super) view: NetworkView,
    pub(super) root_key: PathBuf,
}

impl Operator<'_> {
    pub(super) fn root(&self) -> Result<Root<'_>> {
        Root::load(self.home, &self.view, &self.root_key)
    }

    pub(super) fn ticket(&self, kind: TicketKind, secret: &Identity) -> String {
        reports::ticket(&self.view.trust, self.view.me.key(), kind, secret)
    }
}
