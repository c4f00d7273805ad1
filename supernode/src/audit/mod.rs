//! The supernode's part of the audit trail: what it records, what it collects from its nodes, who
//! may read which events, and naming the person behind each use of a card.

mod attribution;
mod checkpoints;
mod collector;
mod reader;
mod recorder;

pub(crate) use self::attribution::Attribution;
pub(crate) use self::checkpoints::Checkpoints;
pub(crate) use self::collector::{Collector, DepositHeads};
pub(crate) use self::reader::TrailReader;
pub(crate) use self::recorder::Recorder;
