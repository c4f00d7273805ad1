//! The index, held against the plain evaluator.

mod agreement;
mod work;

use jiff::Timestamp;
use phera_policy::{Document, Policy};

/// A Wednesday.
const NOON: Timestamp = Timestamp::constant(1_772_625_600, 0);

/// The first block of a text.
fn policy(text: &str) -> Policy {
    let document =
        Document::parse(&text.into()).unwrap_or_else(|error| panic!("{}", error.render("test")));
    let block = document.blocks().next().expect("a block");
    document.block(block).unwrap().clone()
}
