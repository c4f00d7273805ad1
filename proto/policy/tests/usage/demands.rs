use jiff::ToSpan;
use phera_policy::Action;
use phera_policy::usage::{Bearer, Change, Demand, Moment, Unit, Variable};

use crate::{NOON, clauses, demand, demand_at, document};

#[test]
fn limits_carry_their_amounts() {
    assert!(matches!(
        demand("limit 1.5 GB per day"),
        Some(Demand::Quota {
            unit: Unit::Bytes,
            most: 1_500_000_000,
            ..
        })
    ));
    assert!(matches!(
        demand("limit 10 uses per hour by subject.org"),
        Some(Demand::Quota {
            unit: Unit::Uses,
            most: 10,
            ..
        })
    ));
    for (rest, evicts) in [
        ("", false),
        ("by item evict oldest", true),
        ("evict oldest by item", true),
    ] {
        assert!(matches!(
            demand(&format!("limit 2 at once {rest}")),
            Some(Demand::Seats { most: 2, evict_oldest, .. }) if evict_oldest == evicts
        ));
    }
}

#[test]
fn updates_carry_their_change_and_moment() {
    for (rest, change, moment) in [
        (" -= item.price before", Change::Add(-7), Moment::Before),
        ("-=1 per 1 MB", Change::Add(-1), Moment::PerBytes(1_000_000)),
        (
            " += 1 KiB every 10s",
            Change::Add(1024),
            Moment::EveryMillis(10_000),
        ),
        (" = -1 after", Change::Set(-1), Moment::After),
    ] {
        let variable = Variable {
            of: Bearer::Subject,
            name: "credit".into(),
            initial: 100,
        };
        assert_eq!(
            demand(&format!("update ledger.subject.credit{rest}")),
            Some(Demand::Update {
                variable,
                change,
                moment
            })
        );
    }
}

#[test]
fn obligations_carry_their_text_and_interval() {
    let text =
        "terms \"t\" \"One.\r\n# Two\\n\"\naccess { permit get accept \"t\" keep \"k\" every 30s }";
    let found = clauses(text, Action::Get, NOON);
    assert_eq!(found[0].rule, "rule 1 (line 3)");
    assert_eq!(
        found[0].demand,
        Demand::Accept {
            name: "t".into(),
            text: "One.\n# Two\n".into()
        }
    );
    assert_eq!(
        found[1].demand,
        Demand::Keep {
            name: "k".into(),
            every_millis: 30_000
        }
    );
}

#[test]
fn what_no_ledger_could_mend_is_broken() {
    for (clause, ongoing) in [
        ("while subject.level > 2", true),
        ("while not subject.missing", true),
        ("require subject.level > 2 and ledger.item.reads > 0", false),
        ("require ledger.subject.credit != subject.org", false),
        ("limit 1 at once by subject.missing", true),
        ("limit 1 at once by subject.roles", true),
        ("update ledger.item.reads += item.missing before", false),
        ("update ledger.item.reads += item.refund after", true),
        ("update ledger.item.reads += item.weight every 1s", true),
    ] {
        assert_eq!(demand(clause), Some(Demand::Broken { ongoing }), "{clause}");
    }
}

#[test]
fn only_while_and_periods_follow_the_clock() {
    let later = NOON + 2.hours();
    assert_eq!(demand("while env.time < 13:00"), None);
    assert_eq!(demand_at("require env.time < 13:00", later), None);
    assert_eq!(
        demand_at("when env.time < 13:00 while env.time < 13:00", later),
        Some(Demand::Broken { ongoing: true })
    );
}

#[test]
fn a_document_lists_its_mutable_attributes() {
    let document = document("mutable item.size = 1 KB mutable subject.size = -1 serving { }");
    let found = document
        .mutables()
        .iter()
        .map(|one| (one.of, &*one.name, one.initial));
    assert!(found.eq([(Bearer::Item, "size", 1000), (Bearer::Subject, "size", -1)]));
}
