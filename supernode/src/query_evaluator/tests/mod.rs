//! The query evaluator's decisions, on a state with no daemon around it.

mod admission;
mod asking;
mod locate;
mod merge;
mod search;
mod survey;
