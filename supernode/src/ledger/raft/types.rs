//! The types that `openraft` is given.

use std::io::Cursor;

use openraft::{EmptyNode, Entry, RaftTypeConfig};
use phera_wire::Key;
use serde::{Deserialize, Serialize};

use crate::ledger::state::Changes;

/// One log entry: the changes that a batch of operations made to the ledger's state in one state.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::ledger) struct Proposal {
    pub(in crate::ledger) based_on: u64,
    pub(in crate::ledger) changes: Changes,
}

openraft::declare_raft_types!(
    pub(in crate::ledger) Types: D = Proposal, R = bool, NodeId = Key, Node = EmptyNode
);

pub(in crate::ledger) type Group = openraft::Raft<Types>;

/// Our Raft types, with any kind of member id.
pub(in crate::ledger) trait LedgerRaftConfig:
    RaftTypeConfig<
        D = Proposal,
        R = bool,
        Node = EmptyNode,
        Entry = Entry<Self>,
        SnapshotData = Cursor<Vec<u8>>,
    >
{
}

impl<C> LedgerRaftConfig for C where
    C: RaftTypeConfig<
            D = Proposal,
            R = bool,
            Node = EmptyNode,
            Entry = Entry<C>,
            SnapshotData = Cursor<Vec<u8>>,
        >
{
}
