//! What the usage clauses of a policy, and the datasets of a network, ask of a ledger.
//!
//! [`Policy::clauses`](crate::Policy::clauses) settles all that a request can tell, and leaves
//! plain data about the rest. None of it is recursive, so it is safe to decode from a peer.

mod binding;
mod counter;
mod demand;
mod guard;
mod period;
mod requirement;
mod walls;

pub use counter::Counter;
pub use demand::{Bearer, Change, Clause, Demand, Moment, Unit, Variable};
pub use guard::Guard;
pub use walls::Walls;

pub(crate) use binding::{RuleClauses, WrittenClause};
pub(crate) use counter::{Key, fingerprint};
pub(crate) use period::{Length, Period};
pub(crate) use requirement::{Amount, Measure, Operator, Proviso, Requirement, Side};
