//! What a host allows. These are pure decisions: they take the state and the time, and do no I/O.
//!
//! A host believes only its own supernode's grants, and by default not even those alone: it
//! evaluates the owner's policy and its own again. A request's signatures are checked once, which
//! gives a [`Pass`]. What the pass allows is then checked again and again while it is in use.

mod enforcer;
mod hosting;
mod offline;
mod pass;
mod reading;
#[cfg(test)]
mod tests;
mod writing;

pub(super) use self::enforcer::{Enforcer, outdated};
pub(super) use self::pass::Pass;
pub(super) use self::reading::Allowed;
