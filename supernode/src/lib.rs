//! The phera supernode.
//!
//! Three components answer every request, as in the P-Hera design:
//!
//! - the `query_evaluator` routes it to every supernode, and merges what they say;
//! - the `state::content_manager` knows who has the item;
//! - the `state::policy_manager` knows which of them permit the request.
//!
//! # Layers
//!
//! Each module imports only those above it in this table. `cli` and `web` do not import each other.
//!
//! | Module | Its job |
//! | --- | --- |
//! | `reports` | The results of commands, as JSON and as text |
//! | `state` | All that the supernode knows: the notice log, its nodes, and the two indexes |
//! | `peers` | Links to the other supernodes, spreading notices, and knowing when it is behind |
//! | `ledger` | Quotas, locks, walls and loans, agreed among the voters by Raft |
//! | `audit` | Recording, collecting and reading the audit trail |
//! | `query_evaluator` | Answering searches, requests for grants, and surveys of hosts |
//! | `placement` | The reconciler, which keeps each item's replicas as its owner specified |
//! | `members` | Enrolment, attachment, revocation, cards, and the limits on each caller |
//! | `catalog` | What nodes announce, their schemas, and their offline tables |
//! | `daemon` | Builds the parts, owns their tasks, and routes messages and commands to them |
//! | `cli`, `web` | The command line; the HTTP API and console |
//!
//! A part is a struct that owns its state, and is given what it needs when it is built
//! (`daemon/parts.rs`). None calls a later layer: a change of `state` raises an `Effect`, which the
//! daemon routes. To follow a request, start at `daemon/requests.rs`.

mod audit;
mod catalog;
mod cli;
mod daemon;
mod ledger;
mod members;
mod peers;
mod placement;
mod query_evaluator;
mod reports;
mod state;
mod web;

use std::ffi::OsString;
use std::process::ExitCode;

#[doc(hidden)]
pub use query_evaluator::simulated::{Collecting, Simulated};

/// Runs `phera-supernode` with these arguments, the first of which is the program's name.
pub fn main(args: Vec<OsString>) -> ExitCode {
    cli::main(args, web::Console::start)
}
