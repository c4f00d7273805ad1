use std::collections::BTreeSet;

use phera_policy::Action;
use phera_policy::usage::{Counter, Demand};

use crate::{NOON, clauses};

fn limit(text: &str) -> (Counter, u64) {
    let mut found = clauses(text, Action::Get, NOON);
    assert_eq!(found.len(), 1, "{text}");
    match found.remove(0).demand {
        Demand::Quota { counter, most, .. }
        | Demand::Seats { counter, most, .. }
        | Demand::Stored { counter, most } => (counter, most),
        other => panic!("not a limit: {other:?}"),
    }
}

fn id(rules: &str) -> String {
    limit(&format!("access {{ {rules} }}")).0.id
}

#[test]
fn ids_are_pinned_because_ledgers_store_them() {
    assert_eq!(
        id(r#"permit "r" get limit 1 GB per day by subject"#),
        "78093b87ddcf6befa9a8603d3d407466"
    );
}

#[test]
fn an_id_survives_edits_that_keep_its_meaning() {
    assert_eq!(
        id("permit get, put when subject.level>1 limit 1 GB per day"),
        id(
            "deny list\n permit put, get when subject.level > 1 # why\n while true limit 2 GB per day"
        ),
    );
    assert_eq!(
        id(r#"permit "r" get limit 1 at once"#),
        id(r#"permit "r" get, put when true limit 2 at once evict oldest"#),
    );
}

#[test]
fn different_limits_have_different_ids() {
    let rules = [
        "permit get limit 1 B per day",
        "permit get limit 1 use per day",
        "permit get limit 1 B per week",
        "permit get limit 1 B per 7 days",
        r#"permit get limit 1 B per day tz "Europe/Rome""#,
        "permit get limit 1 B per day by subject",
        "permit get limit 1 B per day by subject.name",
        "permit get limit 1 at once",
        "permit get, put limit 1 B per day",
        "permit get when subject.level > 0 limit 1 B per day",
        "permit get when subject.level > 1 limit 1 B per day",
        r#"permit "get" get limit 1 B per day"#,
    ];
    assert_eq!(BTreeSet::from(rules.map(id)).len(), rules.len());
    assert_ne!(
        id(r#"permit "r" get limit 1 at once"#),
        limit(r#"serving { permit "r" limit 1 at once }"#).0.id
    );
}

#[test]
fn groups_are_readable_and_unambiguous() {
    for (by, group) in [
        ("", ""),
        ("by subject", "bob@vu"),
        ("by item", "alice@unimi/data/q3.csv"),
        ("by owner, subject.org, subject.level", "alice@unimi,vu,2"),
        ("by subject.team, subject.org", r"a\,b\\,vu"),
    ] {
        let (counter, _) = limit(&format!("serving {{ permit limit 1 at once {by} }}"));
        assert_eq!(counter.group, group);
    }
}

#[test]
fn limits_that_share_a_counter_bind_once_at_the_tightest() {
    let text = "hosting { permit limit 2 MB stored limit 1 MB stored permit limit 3 MB stored }";
    assert_eq!(limit(text).1, 1_000_000);
}
