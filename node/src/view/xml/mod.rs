//! Views of XML.
//!
//! A document is decoded, then validated as it is read into a compact tree. Every rule marks nodes
//! of that tree, and only then are the others written out, so no rule depends on another.

mod encoding;
mod entities;
mod read;
mod rules;
mod schema;
mod tree;
mod write;
mod xpath;

use std::fmt::Display;

use phera_policy::view::Target;
use phera_wire::{Error, Result};

use self::rules::Rules;
pub(super) use self::schema::gather;
use self::schema::with_schema;
use super::Made;
use super::worker::Job;

const XSD_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema";
const XSI_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema-instance";

pub(super) fn check_schema(job: &Job) -> Result<()> {
    with_schema(job, |_| Ok(()))
}

pub(super) fn check_rules(job: &Job, targets: &[Target]) -> Result<()> {
    with_schema(job, |schema| {
        let check = |target| rules::check(schema, target);
        targets.iter().try_for_each(check)
    })
}

pub(super) fn validate(job: &Job, document: Vec<u8>) -> Result<()> {
    make(job, document, &[]).map(drop)
}

pub(super) fn make(job: &Job, document: Vec<u8>, hidden: &[Target]) -> Result<Made> {
    let tree = with_schema(job, |schema| {
        let rules = Rules::new(schema, hidden)?;
        let text = entities::expand(encoding::decode(document)?, entities::Subset::Strict)?;
        let mut tree = read::read(job, &text, schema, &rules.types)?;
        drop(text);
        rules.mark(&mut tree).map(|()| tree)
    })?;
    // What a rule was written for may be in a comment, though no node of it is left.
    let drops_asides = tree.had_asides && !hidden.is_empty();
    if drops_asides || tree.nodes.iter().any(|node| node.is_hidden) {
        return Ok(Made::View(write::write(&tree).into_bytes()));
    }
    Ok(Made::Original)
}

fn is_space(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r')
}

/// A fault at a byte of a text. Messages may quote it, so they are kept short and printable.
fn fault_at(text: &str, offset: usize, cause: impl Display) -> Error {
    let before = text.bytes().take(offset);
    let line = 1 + before.filter(|&byte| byte == b'\n').count();
    fault(cause).context(format_args!("line {line}"))
}

fn fault(cause: impl Display) -> Error {
    const MOST_CHARACTERS: usize = 600;
    let cause = cause.to_string();
    let printable = cause.chars().map(|c| if c.is_control() { ' ' } else { c });
    let mut shown: String = printable.take(MOST_CHARACTERS).collect();
    if cause.chars().nth(MOST_CHARACTERS).is_some() {
        shown.push_str("...");
    }
    Error::bad_input(shown)
}
