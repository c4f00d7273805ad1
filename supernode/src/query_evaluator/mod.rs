//! The query evaluator. It checks a query, has the content manager find the candidates and the
//! policy manager narrow them, and merges that answer with those of the other supernodes.
//!
//! A query travels down this list:
//!
//! - `router` gets it to every supernode, and `gathering` and `merge` join their answers.
//! - `evaluator` makes this supernode's own answer, and records it in the audit trail.
//! - `admission` checks who asks.
//! - `answer` decides, by `search`, `locate` or `survey`. None of them does I/O.
//! - `pending` has the ledger record a use before its grant is signed.
//! - `dry_runs` asks it whether a search may show a folder's file names.

mod admission;
mod answer;
mod dry_runs;
mod evaluator;
mod gathering;
mod locate;
mod merge;
mod metrics;
mod pending;
mod router;
mod search;
mod sight;
pub(crate) mod simulated;
mod survey;
#[cfg(test)]
mod tests;

pub(crate) use self::evaluator::QueryEvaluator;
pub(crate) use self::pending::PendingOps;
pub(crate) use self::router::Router;
pub(crate) use self::survey::{HostJudge, rank};
