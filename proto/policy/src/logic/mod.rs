//! Policies as plain logic, which the index and the warnings both reason about.
//!
//! Whether a policy permits is a yes-or-no question, although its conditions have three values.
//! [`Translator`] restates it as an ordered list of [`Step`]s, each a two-valued [`Formula`] over
//! statements such as "this [`Atom`] is false or unknown".

mod atom;
mod dead_rules;
mod exclusion;
mod fixed;
mod formula;
mod lookup;
mod paraphrase;
mod translate;

pub(crate) use atom::{Atom, AtomId, Atoms};
pub(crate) use dead_rules::dead_rules;
pub(crate) use exclusion::contradictory;
pub use fixed::Fixed;
pub(crate) use fixed::{HOST_FIGURES, Pinned, Reads};
pub(crate) use formula::{Actions, Formula, Literal};
pub(crate) use lookup::{Cut, Keys, Lookup, Probe, Wanted};
pub(crate) use translate::{Step, Translator};
