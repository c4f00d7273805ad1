//! Usage clauses and datasets, as their authors and a ledger meet them.

mod binding;
mod counters;
mod demands;
mod errors;
mod guards;
mod periods;
mod walls;

use jiff::Timestamp;
use phera_policy::usage::{Clause, Demand};
use phera_policy::{Action, Attributes, Document, Policy, Request};
use proptest::test_runner::{Config, RngSeed};

/// Wednesday 4 March 2026.
const NOON: Timestamp = Timestamp::constant(1_772_625_600, 0);

const DECLARED: &str =
    r#"mutable subject.credit = 100 mutable item.reads = 0 terms "licence" "Cite us.""#;

fn seeded() -> Config {
    Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

fn document(text: &str) -> Document {
    Document::parse(&text.into()).unwrap_or_else(|error| panic!("{}", error.render("test")))
}

/// The first block of a text, which may use what is [`DECLARED`].
fn policy(text: &str) -> Policy {
    let document = document(&format!("{text} {DECLARED}"));
    document
        .block(document.blocks().next().unwrap())
        .unwrap()
        .clone()
}

/// What binds bob@vu, who began at [`NOON`] to use alice@unimi/data/q3.csv.
fn clauses(text: &str, action: Action, now: Timestamp) -> Vec<Clause> {
    let mut subject = Attributes::from_iter([
        ("name", "bob".into()),
        ("org", "vu".into()),
        ("level", 2.into()),
        ("team", r"a,b\".into()),
    ]);
    subject.insert_set("roles", ["staff".into()]);
    let owner = Attributes::from_iter([("name", "alice".into()), ("org", "unimi".into())]);
    let item = Attributes::from_iter([
        ("name", "data/q3.csv".into()),
        ("price", 7.into()),
        ("refund", (-7).into()),
        ("weight", 1.5.into()),
    ]);
    let request = Request::new(action, NOON)
        .subject(&subject)
        .owner(&owner)
        .item(&item);
    policy(text).clauses(&request, now)
}

/// What one clause demands, if anything.
fn demand_at(clause: &str, now: Timestamp) -> Option<Demand> {
    let mut found = clauses(
        &format!("access {{ permit get {clause} }}"),
        Action::Get,
        now,
    );
    assert!(found.len() <= 1);
    found.pop().map(|clause| clause.demand)
}

fn demand(clause: &str) -> Option<Demand> {
    demand_at(clause, NOON)
}
