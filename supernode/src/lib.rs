//! The phera supernode.
//!
//! Three parts answer every request, as in the P-Hera design:
//!
//! - the `query_evaluator` routes it to every supernode, and merges what they say;
//! - the `content_manager` knows who has the item;
//! - the `policy_manager` knows which of them permit the request.
//!
//! Around them, the `board` holds the signed notices that all supernodes share, the `registrar`
//! enrols members, the `keeper` maintains replicas, the `ledger` counts what has been used, and
//! `audit` records who did what. Decisions are made on `state::State`, which takes the time as an
//! argument and does no I/O; `daemon::Daemon` connects it to the world.

mod audit;
mod board;
mod cards;
mod cli;
mod commands;
mod content_manager;
mod daemon;
mod directory;
mod import;
mod keeper;
mod ledger;
mod metrics;
mod nodes;
mod offline;
mod operating;
mod peers;
mod policy_manager;
mod query_evaluator;
mod registrar;
mod reports;
mod root;
mod schemas;
mod serve;
mod setup;
mod slab;
mod state;
mod store;
mod web;

pub use cli::main;
#[doc(hidden)]
pub use query_evaluator::simulated::{Collecting, Simulated};
