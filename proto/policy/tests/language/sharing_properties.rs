//! Sharing, on policies of every algorithm and layout, judged by the evaluator.

use jiff::tz::TimeZone;
use phera_policy::sharing::{End, Fallback, Share, Who, share, shares, unshare};
use phera_policy::usage::Demand;
use phera_policy::{Action, Attributes, Block, Policy, Request};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{NOON, load};

const ALGORITHMS: &[&str] = &[
    "",
    "permit-overrides",
    "first-applicable",
    "only-one-applicable",
    "deny-unless-permit",
    "permit-unless-deny",
];
const RULES: &[&str] = &[
    "permit list, get, put when subject.org == owner.org",
    "permit \"metered }\" get when subject.org == \"vu\" limit 2 uses per day",
    "permit \"shared with bob@vu\" get when subject.name == \"bob\"",
    "permit get when \"nurse\" in subject.roles accept \"licence\"",
    "permit put when subject.level > 2",
    "permit list",
    "deny when subject.name == \"bob\" and subject.org == \"vu\"",
    "deny put",
    "deny get when has subject.level and subject.level < 2",
    "deny \"Zoe\u{308}\" when subject.level == 3",
    "deny",
];
const GAPS: &[&str] = &[
    " ",
    "\n",
    "\n\t",
    "  \n\n    ",
    " # } permit\n  ",
    "\n# deny\n",
];
const READERS: [(&str, &str); 5] = [
    ("alice", "unimi"),
    ("bob", "unimi"),
    ("bob", "vu"),
    ("Zoë", "vu"),
    ("dave", "purdue"),
];

/// A policy, and whether it is the node's default rather than the item's own.
fn policies() -> impl Strategy<Value = (String, bool)> {
    let rules = prop::collection::vec((select(GAPS), select(RULES)), 0..5);
    let start = select(&["", "\u{feff}", "# access {\n", "placement { permit }\n"][..]);
    let ends = (select(GAPS), select(&["", "\n", " # end"][..]));
    let line_end = select(&["\n", "\r\n", "\r"][..]);
    let parts = (
        start,
        select(ALGORITHMS),
        rules,
        ends,
        line_end,
        any::<bool>(),
    );
    parts.prop_map(
        |(start, algorithm, rules, (gap, end), line_end, is_default)| {
            let rules = String::from_iter(rules.into_iter().flat_map(<[&str; 2]>::from));
            let terms = "terms \"licence\" \"Two\nlines.\"";
            let text = format!("{start}{terms} access {algorithm} {{{rules}{gap}}}{end}");
            (text.replace('\n', line_end), is_default)
        },
    )
}

fn wanted() -> impl Strategy<Value = Vec<Share>> {
    let members = READERS.map(|(name, org)| Who::member(name, org));
    let whom = [&members[1..], &["vu", "unimi"].map(Who::organisation)].concat();
    let ends = select(&[None, Some("2026-03-04"), Some("2026-03-03")][..]);
    let parts = (select(whom), any::<bool>(), any::<bool>(), ends);
    let one = parts.prop_map(|(who, has_role, put, end)| {
        let mut share = Share::with(who);
        share.role = has_role.then(|| "nurse".into());
        share.put = put;
        share.until = end.map(|it| End::parse(it, Some("Asia/Tokyo"), &TimeZone::UTC).unwrap());
        share
    });
    prop::collection::vec(one, 1..4).prop_map(|mut all| {
        all.sort_by_key(Share::rule_name);
        all.dedup_by_key(|it| it.rule_name());
        all
    })
}

fn access(own: &str, node: &str) -> Policy {
    let written = [own, node].map(|text| load(text).unwrap().block(Block::Access).cloned());
    written.into_iter().flatten().next().unwrap()
}

fn subjects() -> Vec<Attributes> {
    let mut all = Vec::new();
    for (name, org) in READERS {
        for (roles, level) in [(&[][..], None), (&["nurse"], Some(1)), (&[], Some(3))] {
            let mut it = Attributes::from_iter([("name", name.into()), ("org", org.into())]);
            it.insert_set("roles", roles.iter().map(|role| (*role).into()));
            level.inspect(|level| it.insert("level", phera_policy::Value::Integer(*level)));
            all.push(it);
        }
    }
    all
}

fn covers(share: &Share, subject: &Attributes, action: Action) -> bool {
    let text = |key| subject.get(key).unwrap().to_string().replace('"', "");
    let org = text("org");
    [Who::member(&text("name"), &org), Who::organisation(&org)].contains(&share.who)
        && (share.role.is_none() || text("roles").contains("nurse"))
        && (share.put || action != Action::Put)
        && share.until.as_ref().is_none_or(|it| !it.has_passed(NOON))
}

fn demands(policy: &Policy, request: &Request) -> Vec<Demand> {
    let clauses = policy.clauses(request, NOON);
    clauses.into_iter().map(|it| it.demand).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn sharing_gives_what_it_says_takes_nothing_and_can_be_undone(
        (policy, is_default) in policies(),
        wanted in wanted(),
    ) {
        let (own, node) = if is_default { ("# own", &*policy) } else { (&*policy, "") };
        let (fallback, alice) = (Fallback::Node(node), Who::member("alice", "unimi"));
        let Ok(edited) = share(own, fallback, &alice, &wanted) else {
            prop_assert!(policy.contains("only-one") || policy.contains("permit-unless"));
            return Ok(());
        };
        let text = &edited.text;
        let (before, after) = (access(own, node), access(text, node));
        let is_announced = edited.warnings.iter().any(|it| it.contains("wins over a deny"))
            || edited.changes.iter().any(|it| it.contains("closing `deny`"));
        let subjects = subjects();
        for subject in &subjects {
            for action in [Action::List, Action::Get, Action::Put] {
                let request = Request::new(action, NOON).subject(subject).owner(&subjects[0]);
                let is_covered = wanted.iter().any(|it| covers(it, subject, action));
                let (was, is) = (before.evaluate(&request), after.evaluate(&request));
                if was.permits() {
                    prop_assert!(is.permits(), "{text}\nlocks out {subject:?}");
                    prop_assert_eq!(demands(&before, &request), demands(&after, &request));
                } else if !is_covered {
                    prop_assert!(!is.permits(), "{text}\nlets in {subject:?}");
                } else if was.decision == phera_policy::Decision::NotApplicable && action != Action::List {
                    prop_assert!(is.permits(), "{text}\nleaves out {subject:?}");
                } else if was.decision == phera_policy::Decision::Deny && was.rule.is_some() && action != Action::List {
                    prop_assert!(!is.permits() || is_announced, "{text}\ndefeats a deny");
                }
            }
        }

        prop_assert_eq!(&share(text, fallback, &alice, &wanted).unwrap().text, text);
        if text != own {
            prop_assert_eq!(Vec::from_iter(shares(text).into_iter().map(|it| it.share)), wanted.clone());
        }
        let whom = Vec::from_iter(wanted.iter().map(|it| it.who.clone()));
        prop_assert_eq!(unshare(text, fallback, &whom).unwrap().text, own);
        let mut left = text.clone();
        for who in whom {
            left = unshare(&left, fallback, &[who]).unwrap().text;
        }
        prop_assert_eq!(left, own);
    }
}
