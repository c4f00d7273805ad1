//! One of each message that concerns the ledger, for the pinned fixtures.

use phera_wire::message::*;
use phera_wire::*;

use crate::cast::*;
use crate::fixtures::{Sample, call, sample};

pub(crate) fn ledger_samples(leg: Leg) -> Vec<Sample> {
    const CLAUSES: &str = r#"
        mutable subject.credit = 5
        terms "licence" "Cite us."
        access {
          permit put while ledger.subject.credit > 0 or not (ledger.subject.credit == -1)  require subject.absent
            limit 1 GB per day by subject  limit 2 uses per hour  limit 2 at once evict oldest
            accept "licence"  keep "watching" every 30s
            update ledger.subject.credit -= 1 before  update ledger.subject.credit -= 1 per 1 MB
            update ledger.subject.credit -= 1 every 10s  update ledger.subject.credit = 9 after
        }"#;
    let dossier = shared(1, CLAUSES, &[2]);
    let item = Trust::new(key(ROOT)).verify_item(&dossier).unwrap();
    let (alice, name, added) = (
        item.name().owner().clone(),
        item.name().clone(),
        dossier.additions[0].clone(),
    );
    let terms = item.access_terms(
        &item.request(
            &Default::default(),
            phera_policy::Action::Put,
            &item.versions()[0],
            item.owner().attributes(),
            NOW,
        ),
        NOW,
    );
    let acceptance = sign(
        ALICE,
        &Acceptance {
            author: alice.clone(),
            name: "licence".into(),
            text: Acceptance::digest("Cite us."),
            time: NOW,
        },
    );
    let datasets: Datasets = ["bank-a".into()].into();
    let taint = Taint {
        allied: datasets.clone(),
        dataset: Some("bank-b".into()),
        writer: Some(alice.clone()),
    };
    let report = Report {
        serial: 1,
        sent: 2,
        needs: 3,
        wants: 4,
        guards: terms[..1].into(),
        ..Report::giving_up(alice.clone(), leg)
    };
    let adjust = Adjust {
        id: [3; 16],
        whose: Whose::Item(name.clone()),
        name: "credit".into(),
        initial: 5,
        change: phera_policy::usage::Change::Add(-1),
    };
    let (manifest, wall) = (
        added.edition.manifest.clone(),
        Wall {
            inside: datasets.clone(),
            barred: Datasets::new(),
        },
    );
    let open = |mode| {
        let (taint, terms, acceptances) = (taint.clone(), terms.clone(), vec![acceptance.clone()]);
        Op::Open(Box::new(Open {
            subject: alice.clone(),
            leg,
            host: key(OTHER),
            item: name.clone(),
            mode,
            taint,
            terms,
            acceptances,
            duties: Some(crate::card_samples::duties()),
            is_dry_run: true,
        }))
    };
    let put = Some((added.writer.clone(), alice.clone()));
    let ops = [
        open(Mode::Read {
            blob: item.versions()[0].blob,
            size: 300,
        }),
        open(Mode::Write {
            signed_in: 1,
            size: Some(2),
        }),
        Op::Report {
            host: key(OTHER),
            report: Box::new(report.clone()),
        },
        Op::Write(Box::new(Write {
            writer: alice.clone(),
            manifest: manifest.clone(),
            prior: taint.clone(),
            sanitised: true,
            lock: Some((leg, key(OTHER))),
            put,
        })),
        Op::Store {
            host: alice.clone(),
            taint: taint.clone(),
        },
        Op::MayStore {
            hosts: vec![alice.clone()],
            taint: taint.clone(),
        },
        Op::Confirm {
            subject: alice.clone(),
            name: "watching".into(),
        },
        Op::Adjust {
            author: alice.clone(),
            adjust: adjust.clone(),
        },
        Op::Statement(alice.clone()),
        Op::Walls,
    ];
    let (rulebook, unit) = (terms[0].rulebook.clone(), phera_policy::usage::Unit::Uses);
    let lines = vec![
        Line::Meter {
            rulebook,
            clause: "limit".into(),
            group: "g".into(),
            unit,
            used: 1,
            most: 2,
            until: NOW,
        },
        Line::Running {
            subject: alice.clone(),
            item: name.clone(),
            since: NOW,
            sent: 1,
        },
        Line::Attribute {
            author: alice.clone(),
            whose: Whose::Member(alice.clone()),
            name: "credit".into(),
            value: -1,
        },
        Line::Accepted {
            subject: alice.clone(),
            acceptance: acceptance.clone(),
        },
        Line::Wall(wall.clone()),
    ];
    let sanitised = vec![Sanitised {
        item: name.clone(),
        version: 1,
        time: NOW,
        cleared: datasets.clone(),
    }];
    let outcomes = [
        Outcome::Done,
        Outcome::Locked(Head {
            last_version: 2,
            written: vec![Written {
                manifest: manifest.clone(),
                writer: added.writer.clone(),
                allied: datasets.clone(),
            }],
        }),
        Outcome::Cleared(Cleared(1)),
        Outcome::Stopped(Error::denied("no")),
        Outcome::Written(datasets),
        Outcome::Refusals(vec![(alice.clone(), "no".into())]),
        Outcome::Value(-1),
        Outcome::Lines(Vec::new()),
        Outcome::Walls(AllWalls {
            subjects: [(alice, wall.clone())].into(),
            datasets: [("bank-a".into(), wall)].into(),
            sanitised,
        }),
        Outcome::Health(Health {
            leader: key(OTHER),
            voters: [key(OTHER)].into(),
            rows: 1,
            log_entries: 2,
        }),
    ];
    vec![
        sample(
            "opening",
            (
                Stage::Looking,
                Stage::Opening {
                    leg,
                    acceptances: vec![acceptance],
                    rendition: Some(crate::view_samples::rendition()),
                },
                Purpose::Put { size: 1, base: 2 },
            ),
        ),
        call("report", report, Cleared(7)),
        call("lock", Lock { item: name, leg }, 2),
        call(
            "declare",
            Declare {
                manifest: manifest.clone(),
                sanitised: true,
                leg: Some(leg),
            },
            added.edition.seal.unwrap(),
        ),
        call(
            "commit",
            Commit {
                manifest,
                writer: added.writer,
                leg,
            },
            dossier,
        ),
        call(
            "confirm",
            Confirm {
                name: "watching".into(),
            },
            (),
        ),
        call("adjust", adjust, 4),
        call("statement", Statement, lines),
        call(
            "transact",
            Transact {
                op: Op::Health,
                policy_version: 1,
            },
            Transacted::NotLeader(Some(key(OTHER))),
        ),
        sample("operations", ops),
        sample(
            "outcomes",
            outcomes.map(|outcome| Transacted::Done(Ok(outcome))),
        ),
        call("consensus", Consensus(vec![1, 2]), vec![3].into()),
    ]
}
