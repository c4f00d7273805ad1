//! Views of XML.
//!
//! A document is decoded, then validated as it is read into a compact tree. Every rule marks nodes
//! of that tree, and only then are the others written out, so no rule depends on another.

mod compiled;
mod contested;
mod encoding;
mod entities;
mod near_misses;
mod read;
mod rules;
mod schema;
mod tree;
mod validate;
mod write;
mod xpath;

use std::fmt::Display;

use phera_policy::view::{Name, Target};
use phera_wire::{Bundle, Error, Result};

use self::compiled::Schema;
use self::rules::Rules;
use self::schema::compile;
pub(super) use self::schema::{Catalogs, gather};
use self::tree::Tree;
use super::made::Made;

const XSD_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema";
const XSI_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// Checks a schema and rules, and warns of what is amiss in a schema that is still usable.
pub(super) fn check(schema: Option<Bundle>, targets: &[Target]) -> Result<Vec<String>> {
    let schema = schema.as_ref().map(compile).transpose()?;
    let check = |target| rules::check(schema.as_ref(), target);
    targets.iter().try_for_each(check)?;
    Ok(schema.map(warnings).unwrap_or_default())
}

fn warnings(schema: Schema) -> Vec<String> {
    const OLD_HOSTS: &str = "hosts of release 0.1.0 make no views under it and take no puts";
    let strays = schema.departure.map(|departure| {
        format!("the schema strays from the standard, so {OLD_HOSTS}: {departure}")
    });
    let unread = schema.unread.into_iter().map(|(namespace, why)| {
        format!(
            "the schema lacks an import, so documents that use {namespace:?} are refused, and \
             {OLD_HOSTS}: {why}"
        )
    });
    strays.into_iter().chain(unread).collect()
}

pub(super) fn make(schema: Option<Bundle>, document: Vec<u8>, hidden: &[Target]) -> Result<Made> {
    let schema = schema.as_ref().map(compile).transpose()?;
    let rules = Rules::new(schema.as_ref(), hidden)?;
    let mut tree = parse(document, schema.as_ref(), &rules)?;
    rules.mark(&mut tree)?;
    // A comment may hold what a rule is meant to hide. So if any rule applies, comments are dropped
    // even when no node matched.
    let drops_asides = tree.had_asides && !hidden.is_empty();
    if drops_asides || tree.nodes.iter().any(|node| node.is_hidden) {
        return Ok(Made::View(write::write(&tree).into_bytes()));
    }
    Ok(Made::Original)
}

/// Validates a document, and warns of the rules that miss it by a namespace.
pub(super) fn review(
    schema: Option<Bundle>,
    document: Vec<u8>,
    targets: &[Target],
) -> Result<Vec<String>> {
    let schema = schema.as_ref().map(compile).transpose()?;
    let rules = Rules::new(schema.as_ref(), targets)?;
    let mut tree = parse(document, schema.as_ref(), &rules)?;
    // A rule that fails here refuses the readers to whom it applies, and not the document.
    let _ = rules.mark(&mut tree);
    Ok(near_misses::find(&tree, schema.as_ref(), targets))
}

fn parse(document: Vec<u8>, schema: Option<&Schema>, rules: &Rules) -> Result<Tree> {
    let text = entities::expand(encoding::decode(document)?, entities::Subset::Strict)?;
    read::read(&text, schema.map(|it| (it, &rules.types)))
}

/// Whether an attribute is a hint of where a schema is. None is ever followed.
fn is_location(attribute: &Name) -> bool {
    matches!(
        &*attribute.local,
        "schemaLocation" | "noNamespaceSchemaLocation"
    ) && attribute.namespace == XSI_NAMESPACE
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
