//! The real programs, as real processes, over the real transport.

#[path = "../support/mod.rs"]
mod support;

mod audit;
mod caps;
mod cards;
mod chaos;
mod crashes;
mod docs;
mod enrolment;
mod failover;
mod files;
mod folders;
mod formats;
mod gates;
mod guards;
mod help;
#[path = "../support/http.rs"]
mod http;
mod later_release;
mod launcher;
mod ledger;
mod ledger_guards;
mod operating;
mod overload;
mod paths;
mod placement;
mod policies;
#[path = "../support/process.rs"]
mod process;
mod queues;
#[path = "../support/race.rs"]
mod race;
mod recovery;
mod rogue;
mod roles;
mod scale;
mod search;
mod service;
mod sharing;
#[path = "../support/shell.rs"]
mod shell;
mod transfer;
mod tutorial;
mod usage;
mod views;
mod walls;
mod web;
mod withdrawal;
mod writing;

const OPEN: &str = "access { permit get } placement { permit }";

/// One supernode, an owner and a reader.
const PAIR: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "alice", org = "unimi" }, { name = "bob", org = "vu", roles = ["researcher"] }]
"#;

/// An owner, a reader and three hosts, behind two supernodes. `settings` is a line of TOML.
fn consortium(settings: &str) -> support::Net {
    support::Net::new(&format!(
        r#"
        settings = {{ {settings} }}
        supernode = [{{ name = "sn1", org = "unimi" }}, {{ name = "sn2", org = "vu" }}]
        node = [
          {{ name = "alice", org = "unimi" }},
          {{ name = "bob", org = "unimi", roles = ["researcher"] }},
          {{ name = "h1", org = "vu", attrs = {{ country = "NL" }}, policy = "hosting {{ permit }}" }},
          {{ name = "h2", org = "vu", attrs = {{ country = "NL" }}, policy = "hosting {{ permit }}" }},
          {{ name = "h3", org = "unimi", attrs = {{ country = "IT" }}, policy = "hosting {{ permit }}" }},
        ]
        "#
    ))
}

/// An open policy whose replicas may go only to these hosts.
fn placed_at(hosts: &[&str]) -> String {
    format!("access {{ permit get }} placement {{ permit when host.name in {hosts:?} }}")
}

/// `h1` from `h1@vu`.
fn short(member: &serde_json::Value) -> String {
    member
        .as_str()
        .unwrap()
        .split('@')
        .next()
        .unwrap()
        .to_owned()
}
