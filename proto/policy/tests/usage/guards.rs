use phera_policy::Action;
use phera_policy::usage::{Bearer, Demand, Guard};
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{from_value, json, to_value};

use crate::{NOON, clauses, demand, seeded};

const NUMBERS: &[&str] = &[
    "ledger.subject.credit",
    "ledger.item.reads",
    "subject.level",
    "item.weight",
    "subject.org",
    "item.missing",
    "0",
    "1.5",
    "2",
];

fn condition() -> impl Strategy<Value = String> {
    let how = select(&["==", "!=", "<", "<=", ">", ">="][..]);
    let test = (select(NUMBERS), how, select(NUMBERS))
        .prop_map(|(left, how, right)| format!("{left} {how} {right}"));
    test.prop_recursive(4, 24, 2, |inner| {
        (0..3, inner.clone(), inner).prop_map(|(join, left, right)| match join {
            0 => format!("({left} and {right})"),
            1 => format!("({left} or {right})"),
            _ => format!("not {left}"),
        })
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_guard_agrees_with_plain_evaluation(condition in condition(), credit in -1..4_i64, reads in -1..4_i64) {
        let plain = condition
            .replace("ledger.subject.credit", &credit.to_string())
            .replace("ledger.item.reads", &reads.to_string());
        let rule = format!("serving {{ permit when {plain} limit 1 at once }}");
        let applies = !clauses(&rule, Action::Get, NOON).is_empty();

        let holds = match demand(&format!("while {condition}")) {
            None => true,
            Some(Demand::Guard { guard, .. }) => {
                guard.holds(|variable| if variable.of == Bearer::Subject { credit } else { reads })
            }
            Some(_) => false,
        };
        prop_assert_eq!(holds, applies);
    }
}

#[test]
fn a_malformed_guard_does_not_hold() {
    let Some(Demand::Guard { guard, .. }) = demand("require ledger.item.reads == 0") else {
        panic!("not a guard");
    };
    let test = &to_value(guard).unwrap()[0];
    for (program, holds) in [
        (json!([test, test, "And"]), true),
        (json!([]), false),
        (json!([test, "Or"]), false),
        (json!([test, test]), false),
    ] {
        assert_eq!(from_value::<Guard>(program).unwrap().holds(|_| 0), holds);
    }
}
