//! The policy language, as its authors meet it.

mod combining;
mod conditions;
mod errors;
mod examples;
mod files;
mod properties;
mod review;
mod sharing;
mod sharing_properties;
mod values;
mod views;
mod warnings;

use jiff::Timestamp;
use phera_policy::{Decision, Document, LoadError, Outcome, Policy, RequestFile};

/// A Wednesday.
const NOON: Timestamp = Timestamp::constant(1_772_625_600, 0);

fn load(text: &str) -> Result<Document, LoadError> {
    Document::parse(&text.into())
}

/// The first block of a text.
fn policy(text: &str) -> Policy {
    let document = load(text).unwrap_or_else(|error| panic!("{}", error.render("test")));
    let block = document.blocks().next().expect("a block");
    document.block(block).unwrap().clone()
}

fn ask(policy: &Policy, request: &str) -> Outcome {
    RequestFile::parse(request.as_bytes())
        .unwrap()
        .evaluate(policy, NOON)
}

/// The truth of a condition, or `None` if it is unknown.
fn truth(condition: &str, request: &str) -> Option<bool> {
    match ask(
        &policy(&format!("serving {{ permit when {condition} }}")),
        request,
    )
    .decision
    {
        Decision::Permit => Some(true),
        Decision::NotApplicable => Some(false),
        Decision::Indeterminate => None,
        Decision::Deny => panic!("a lone permit denied"),
    }
}
