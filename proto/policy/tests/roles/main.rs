//! Roles, as a network policy declares them and other policies read them.

mod cards;
mod hierarchy;
mod reading;
mod subjects;

use jiff::Timestamp;
use phera_policy::roles::{RoleSet, Roles};
use phera_policy::{Attributes, Document, Policy, Value};

/// A Wednesday.
const NOON: Timestamp = Timestamp::constant(1_772_625_600, 0);

fn document(text: &str) -> Document {
    Document::parse(&text.into()).unwrap_or_else(|error| panic!("{}", error.render("test")))
}

fn roles(text: &str) -> Roles {
    document(text).roles().clone()
}

/// The first block of a text.
fn policy(text: &str) -> Policy {
    let document = document(text);
    let block = document.blocks().next().expect("a block");
    document.block(block).unwrap().clone()
}

fn set(names: &str) -> RoleSet {
    names.split_whitespace().map(str::to_owned).collect()
}

/// An entity with these roles and these attributes of text.
fn entity(roles: &str, texts: &[(&str, &str)]) -> Attributes {
    let mut entity: Attributes = texts
        .iter()
        .map(|&(name, text)| (name, text.into()))
        .collect();
    entity.insert_set("roles", roles.split_whitespace().map(Value::from));
    entity
}

#[track_caller]
fn assert_refused(text: &str, wording: &str) {
    let report = Document::parse(&text.into())
        .expect_err(text)
        .render("test");
    assert!(report.contains(wording), "{report}");
}
