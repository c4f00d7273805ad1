//! The core form that every policy is lowered to, and its evaluator.
//!
//! It has the shape of XACML 3.0: a tree of [`Group`]s (policies and policy sets) whose leaves are
//! [`Rule`]s, guarded by [`Expr`]essions that are true, false or unknown. Readers cap the depth of
//! both, so everything here may recurse.

mod clock;
mod combining;
mod designator;
mod evaluation;
mod expr;
mod function;
mod inputs;
pub(crate) mod meaning;
mod pattern;
mod reach;
mod scratch;
mod standard;
mod tree;
mod walk;

pub(crate) use clock::{Clock, Reading, WEEKDAYS, Zone};
pub(crate) use combining::Combining;
pub(crate) use designator::{AttributeName, Context, Designator, Live, Supplied};
pub(crate) use evaluation::Evaluation;
pub(crate) use expr::{Attribute, Expr, Fault, junction};
pub(crate) use function::{Comparison, Function};
pub(crate) use inputs::Input;
pub(crate) use pattern::Pattern;
pub(crate) use scratch::{Scratch, Variable};
pub(crate) use standard::{Arithmetic, Operation, Quantifier, Regexp, RegexpError, Standard};
pub(crate) use tree::{Child, Duties, DutyExpr, Effect, Group, Rule, Traits};
