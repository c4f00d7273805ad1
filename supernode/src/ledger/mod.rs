//! The ledger: what has already happened, agreed among the voters.
//!
//! An operation travels down this list:
//!
//! - `handlers` and `writes` turn what nodes ask into operations.
//! - `client` gets an operation to the leader, from any supernode.
//! - `leader` decides operations in batches.
//! - `state` holds the rows, and decides each operation. It does no I/O.
//! - `replica` is this supernode's member of the Raft group, and `raft` wraps `openraft` for it.
//!
//! `voters` keeps the group's members in step with the certificates.
//!
//! The log carries only the rows that a batch changed, on condition that the state is still the one
//! that it was decided in. So voters need not evaluate alike, and one fsync serves many grants.

mod client;
mod handlers;
mod leader;
mod leaders_log;
mod raft;
mod replica;
mod state;
#[cfg(test)]
mod tests;
mod voters;
mod writes;

pub(crate) use self::client::{Ledger, unexpected};
pub(crate) use self::handlers::LedgerHandlers;
pub(crate) use self::leader::Leader;
pub(crate) use self::replica::Replica;
pub(crate) use self::state::MAX_CARD_SERIAL;
pub(crate) use self::voters::Voters;
pub(crate) use self::writes::Writes;
