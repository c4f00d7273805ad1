//! The phera node: it publishes, finds, fetches and hosts items.
//!
//! `state` is what the node knows and `enforce` what it allows; neither does I/O. `store` keeps the
//! bytes, `transfer` moves them, `view` makes a part of a document, and
//! `session` keeps the node attached to a supernode. Each user
//! command has a module of its own, and `daemon` holds them together.

mod audit;
mod cli;
mod commands;
mod daemon;
mod documents;
mod enforce;
mod folder;
mod get;
mod metrics;
mod offline;
mod operating;
mod persona;
mod place;
mod publish;
mod put;
mod records;
mod replica;
mod reports;
mod schemas;
mod scrub;
mod search;
mod serve;
mod session;
mod setup;
mod state;
mod store;
mod transfer;
mod usage;
mod view;
mod web;

pub use cli::main;
