//! Subjects that activate only some of their roles, or act for someone else.

use phera_policy::usage::Demand;
use phera_policy::{Action, Request};

use crate::{NOON, entity, policy};

#[test]
fn dropping_a_role_escapes_no_deny_and_keeps_no_permit() {
    let rules = policy(
        r#"access { permit get when "staff" in subject.roles limit 1 at once
                    deny "no interns" when "intern" in subject.roles }"#,
    );
    let decide = |active, held| {
        let (active, held) = (entity(active, &[]), entity(held, &[]));
        let request = Request::new(Action::Get, NOON)
            .subject(&active)
            .holding(&held);
        let outcome = rules.evaluate(&request);
        assert_eq!(
            rules.clauses(&request, NOON).len(),
            usize::from(outcome.permits())
        );
        outcome
    };
    assert!(decide("staff", "staff other").permits());
    assert!(!decide("other", "staff other").permits());
    let refusal = decide("staff", "staff intern");
    assert!(!refusal.permits());
    assert_eq!(refusal.rule.unwrap().name.as_deref(), Some("no interns"));
}

#[test]
fn dropping_a_role_escapes_no_clause_and_doubles_none() {
    let rules = policy(
        r#"mutable item.reads = 0
           serving { permit update ledger.item.reads += 1 after
                     permit when "intern" in subject.roles limit 1 GB per day }"#,
    );
    let (active, held) = (entity("", &[]), entity("intern", &[]));
    let request = Request::new(Action::Get, NOON)
        .subject(&active)
        .holding(&held);
    let texts: Vec<_> = rules
        .clauses(&request, NOON)
        .into_iter()
        .map(|clause| clause.text)
        .collect();
    assert_eq!(
        texts,
        ["update ledger.item.reads += 1 after", "limit 1 GB per day"]
    );
}

#[test]
fn counters_follow_the_borrower_and_conditions_the_card() {
    let rules = policy(
        r#"serving { permit when subject.name == "card" while subject.org == "desk"
                     limit 1 at once by subject, subject.org }"#,
    );
    let card = entity("", &[("name", "card"), ("org", "desk")]);
    let borrower = entity("", &[("name", "bob"), ("org", "vu")]);
    let request = Request::new(Action::Get, NOON)
        .subject(&card)
        .on_behalf_of(&borrower);
    let clauses = rules.clauses(&request, NOON);
    let [Demand::Seats { counter, .. }] = clauses
        .iter()
        .map(|clause| &clause.demand)
        .collect::<Vec<_>>()[..]
    else {
        panic!("{clauses:?}");
    };
    assert_eq!(counter.group, "bob@vu,vu");
}
