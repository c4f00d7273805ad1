//! The topology and policies of a run, as the programs read them.

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::SystemTime;

use phera_wire::Time;

use super::cast::Who;
use super::cast::{FIRST_CREDIT, KEEP_VERSIONS, STATION};
use super::step::{Hosting, NetworkRules, Rules};

pub(super) const SCHEMA: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="doc"/></xs:schema>"#;

/// A zone in which it is about noon, so that no daily quota begins again during a run.
static ZONE: LazyLock<String> = LazyLock::new(|| {
    let seconds = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs();
    format!("Etc/GMT{:+}", (seconds / 3600 % 24) as i64 - 12)
});

/// The date in UTC, so many days from the true one.
pub(super) fn date_in(days: i64) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let then = Time::from_millis(now.as_millis() as i64 + days * 24 * 3600 * 1000);
    then.timestamp().strftime("%F").to_string()
}

pub(super) fn topology() -> String {
    let mut text = format!(
        "policy = '{}'\nsettings = {{ keep_versions = {KEEP_VERSIONS}, web = 'off' }}\n\
         supernode = [{{ name = 'sn1', org = 'a' }}, {{ name = 'sn2', org = 'b' }}]\n",
        network_policy(NetworkRules::FIRST)
    );
    for (node, supernode) in [
        (Who::Ann, "sn1"),
        (Who::Bob, "sn1"),
        (Who::Cy, "sn2"),
        (Who::Di, "sn2"),
    ] {
        text += &format!(
            "[[node]]\nname = '{}'\norg = '{}'\nsupernode = '{supernode}'\npolicy = '{}'\n",
            node.name(),
            node.org().name(),
            node_policy(Hosting::Open)
        );
        if node == STATION {
            text += "settings = { offline_table = 'cards' }\n";
        }
    }
    text
}

pub(super) fn network_policy(rules: NetworkRules) -> String {
    let datasets = match rules.conflict {
        true => r#"conflict "left" "right""#,
        false => r#"dataset "left" dataset "right""#,
    };
    let staff = rules
        .staff
        .map(|org| format!(r#" role "staff" when subject.org == "{}""#, org.name()));
    format!(
        r#"{datasets} env role "alarm" switch{}"#,
        staff.unwrap_or_default()
    )
}

pub(super) fn node_policy(hosting: Hosting) -> &'static str {
    match hosting {
        Hosting::Closed => "hosting { }",
        _ => "hosting { permit }",
    }
}

pub(super) fn item_policy(rules: &Rules) -> String {
    let names = |members: &BTreeSet<Who>| {
        format!("{:?}", Vec::from_iter(members.iter().map(|who| who.name())))
    };
    let daily = |amount: Option<i64>, unit| {
        let amount = amount.unwrap_or_default();
        format!(r#"limit {amount} {unit} per day tz "{}" by subject"#, *ZONE)
    };
    let pieces: [(bool, &str); 15] = [
        (
            rules.credit,
            &format!("mutable subject.credit = {FIRST_CREDIT}"),
        ),
        (rules.terms, r#"terms "licence" "Cite the owner.""#),
        (
            true,
            &format!(
                r#"access {{ permit "read" get when subject.name in {}"#,
                names(&rules.readers)
            ),
        ),
        (rules.staff, r#"or "staff" in subject.roles"#),
        (rules.alarm, r#"or "alarm" in env.roles"#),
        (rules.uses.is_some(), &daily(rules.uses, "uses")),
        (rules.bytes.is_some(), &daily(rules.bytes, "B")),
        (
            rules.credit,
            "require ledger.subject.credit >= 1 update ledger.subject.credit -= 1 before",
        ),
        (rules.terms, r#"accept "licence""#),
        (rules.keep, r#"keep "present" every 365 days"#),
        (
            !rules.writers.is_empty(),
            &format!("permit put when subject.name in {}", names(&rules.writers)),
        ),
        (rules.listed, "permit list"),
        (true, "}"),
        (
            true,
            &format!(
                "placement {{ permit when host.name in {} }}",
                names(&rules.hosts)
            ),
        ),
        (
            rules.view,
            "view { hide element b unless subject.org == owner.org }",
        ),
    ];
    let chosen = pieces.into_iter().filter(|(is_chosen, _)| *is_chosen);
    Vec::from_iter(chosen.map(|(_, piece)| piece)).join(" ")
}
