//! The ledger's state against plain models, and the cases that need a clock to be moved.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use phera_policy::usage::Walls;
use phera_policy::{Action, Attributes, Block, Document, Request};
use phera_wire::message::{Cleared, Line, Mode, Op, Open, Outcome, Report, Write};
use phera_wire::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::usages::LEASE;
use super::{Draft, Known, LedgerState};
use crate::state::fixture::TestNetwork;

const MB: u64 = 1_000_000;
const HOST: Key = Key([1; 32]);

pub(super) struct TestLedger {
    state: LedgerState,
    pub(super) document: Document,
    pub(super) now: Time,
    pub(super) log: TestLog,
    legs: u8,
}

#[derive(Default)]
pub(super) struct TestLog {
    pub(super) has_jumped: bool,
    pub(super) founders: BTreeMap<MemberName, Key>,
    pub(super) bulletins: Vec<Bulletin>,
}

impl Known for TestLog {
    fn steady_for(&self) -> Duration {
        if self.has_jumped {
            Duration::ZERO
        } else {
            Duration::MAX
        }
    }

    fn founder(&self, name: &MemberName) -> Option<Key> {
        self.founders.get(name).copied()
    }

    fn last_version(&self, _: &ItemName) -> u64 {
        0
    }

    fn bulletins(&self, _: &Label) -> Vec<Bulletin> {
        self.bulletins.clone()
    }
}

pub(super) fn member(number: usize) -> MemberName {
    format!("m{number}@org").parse().unwrap()
}

fn item() -> ItemName {
    "owner@org/x".parse().unwrap()
}

impl TestLedger {
    pub(super) fn new(policy: &str) -> Self {
        Self {
            state: LedgerState::default(),
            document: Document::parse(&policy.into()).unwrap(),
            now: Time::from_millis(1_800_000_000_000),
            legs: 0,
            log: TestLog::default(),
        }
    }

    fn walls(&self) -> &Walls {
        self.document.walls()
    }

    pub(super) fn decide(&mut self, op: Op) -> Result<Outcome> {
        let mut draft = Draft::new(
            &self.state,
            Ok(self.walls()),
            self.document.roles(),
            &self.log,
            self.now,
        );
        let (outcome, changes) = (draft.decide(&op), draft.into_changes());
        self.state.apply(changes);
        match outcome {
            Ok(Outcome::Stopped(reason)) => Err(reason),
            outcome => outcome,
        }
    }

    fn terms(&self, subject: usize) -> Vec<Term> {
        let about = Attributes::from_iter([
            ("name", format!("m{subject}").into()),
            ("org", "org".into()),
        ]);
        let rulebook = || Rulebook {
            author: item().owner().clone(),
            item: Some(item()),
            block: "access".into(),
        };
        let request = Request::new(Action::Get, self.now.timestamp()).subject(&about);
        self.document
            .block(Block::Access)
            .map_or_else(Vec::new, |access| {
                Term::all_of(access, rulebook, &request, self.now)
            })
    }

    /// Opens a leg of `bytes`, of a ten-megabyte item.
    fn open(
        &mut self,
        subject: usize,
        usage: u8,
        bytes: u64,
        taint: Taint,
    ) -> Result<(usize, Leg)> {
        let mode = Mode::Read {
            blob: BlobId(Digest([0; 32])),
            size: 10 * MB,
        };
        self.open_as(mode, subject, usage, bytes, taint)
    }

    fn open_as(
        &mut self,
        mode: Mode,
        subject: usize,
        usage: u8,
        bytes: u64,
        taint: Taint,
    ) -> Result<(usize, Leg)> {
        self.legs += 1;
        let leg = Leg {
            usage: [usage; 16],
            id: [self.legs; 16],
            bytes,
        };
        let open = Open {
            subject: member(subject),
            leg,
            host: HOST,
            item: item(),
            mode,
            taint,
            terms: self.terms(subject),
            acceptances: Vec::new(),
            duties: None,
            is_dry_run: false,
        };
        self.decide(Op::Open(Box::new(open)))
            .map(|_| (subject, leg))
    }

    fn report(&mut self, (subject, leg): (usize, Leg), sent: u64, wants: u64) -> Result<u64> {
        let guards = self
            .terms(subject)
            .into_iter()
            .filter(|term| term.clause.text.starts_with("while"))
            .collect();
        let report = Report {
            sent,
            needs: wants.min(sent + 1),
            wants,
            guards,
            is_last: wants == 0,
            ..Report::giving_up(member(subject), leg)
        };
        let Outcome::Cleared(Cleared(cleared)) = self.decide(Op::Report {
            host: HOST,
            report: Box::new(report),
        })?
        else {
            panic!()
        };
        Ok(cleared)
    }

    /// The meters' counts and the attributes' values, in the order of a statement.
    fn figures(&mut self) -> Vec<i64> {
        self.decide(Op::Health).unwrap();
        let Ok(Outcome::Lines(lines)) = self.decide(Op::Statement(item().owner().clone())) else {
            panic!()
        };
        let figure = |line| match line {
            Line::Meter { used, .. } => Some(used as i64),
            Line::Attribute { value, .. } => Some(value),
            _ => None,
        };
        lines.into_iter().filter_map(figure).collect()
    }

    /// Version 1 of the item, one byte long.
    fn version(item: ItemName, dataset: Option<String>, published: Time) -> Signed<Manifest> {
        let manifest = Manifest {
            item,
            owner: HOST,
            version: 1,
            hash: Digest([0; 32]),
            size: 1,
            layout: Layout::Folder { listing_bytes: 0 },
            attrs: Attrs::default(),
            published,
            dataset,
            writer: None,
        };
        Signed::new(
            &manifest,
            &Identity::from_secret([0; 32]),
            NetworkId::of(HOST),
        )
    }

    /// Takes the item's lock now, and commits a version with this date when the time is `ended`.
    fn put(&mut self, published: Time, ended: Time) -> Result<Outcome> {
        let mode = Mode::Write {
            signed_in: 0,
            size: Some(1),
        };
        let (subject, leg) = self.open_as(mode, 0, 1, MB, clean())?;
        while self.now < ended {
            self.now = ended.min(self.now + LEASE / 2);
            self.report((subject, leg), 0, 1)?;
        }
        let net = TestNetwork::new();
        let chain = net.credential(&net.sn1, &net.stranger("m0@org"), &[], 1);
        self.decide(Op::Write(Box::new(Write {
            writer: member(subject),
            manifest: Self::version(item(), None, published),
            prior: clean(),
            sanitised: false,
            lock: Some((leg, HOST)),
            put: Some((chain, item().owner().clone())),
        })))
    }

    /// Publishes into a dataset or into none, and returns what taking the version would bring.
    fn publish(&mut self, subject: usize, dataset: Option<String>, prior: Taint) -> Result<Taint> {
        let item = ItemName::new(member(subject), "x").unwrap();
        let manifest = Self::version(item, dataset.clone(), self.now);
        let write = Write {
            writer: member(subject),
            manifest,
            prior,
            sanitised: false,
            lock: None,
            put: None,
        };
        let Outcome::Written(allied) = self.decide(Op::Write(Box::new(write)))? else {
            panic!()
        };
        Ok(Taint {
            allied,
            dataset,
            writer: None,
        })
    }
}

fn clean() -> Taint {
    Taint::default()
}

#[test]
fn a_quota_starts_afresh_with_its_period() {
    let mut ledger = TestLedger::new("access { permit get limit 10 MB per day by subject }");
    let leg = ledger.open(0, 1, 10 * MB, clean()).unwrap();
    ledger.report(leg, 10 * MB, 0).unwrap();
    assert!(
        ledger
            .open(0, 2, 1, clean())
            .unwrap_err()
            .message
            .contains("10 MB per day")
    );
    ledger.open(1, 2, 1, clean()).unwrap();
    ledger.now = ledger.now + Duration::from_secs(25 * 3600);
    assert!(ledger.figures().is_empty());
    ledger.now = ledger.now + Duration::from_secs(25 * 3600);
    ledger.decide(Op::Health).unwrap();
    assert_eq!(ledger.state.len(), 0, "nothing is kept for ever");
    ledger.open(0, 3, 10 * MB, clean()).unwrap();
}

#[test]
fn a_dead_hosts_leg_frees_its_seat_and_is_charged_for_what_was_cleared() {
    let mut ledger = TestLedger::new("access { permit get limit 10 MB per day limit 1 at once }");
    let leg = ledger.open(0, 1, 10 * MB, clean()).unwrap();
    assert_eq!(ledger.report(leg, MB, 2 * MB), Ok(2 * MB));
    assert!(
        ledger
            .open(1, 1, 0, clean())
            .unwrap_err()
            .message
            .contains("every seat")
    );
    ledger.now = ledger.now + LEASE;
    assert_eq!(ledger.figures(), [2 * MB as i64]);
    assert_eq!(
        ledger.report(leg, 3 * MB, 4 * MB).unwrap_err().kind,
        ErrorKind::Stale
    );
    ledger.open(1, 1, 8 * MB, clean()).unwrap();
}

#[test]
fn a_use_that_is_carried_on_pays_its_one_off_charges_once() {
    let mut ledger = TestLedger::new(
        "mutable subject.credit = 3
         access { permit get require ledger.subject.credit >= 3 update ledger.subject.credit -= 3 before limit 1 uses per day }",
    );
    for (sent, rest) in [
        (4 * MB, 10 * MB),
        (6 * MB, 6 * MB),
        (10 * MB, 10 * MB),
        (10 * MB, 10 * MB),
    ] {
        let leg = ledger.open(0, 1, rest, clean()).unwrap();
        ledger.report(leg, sent, 0).unwrap();
        assert_eq!(ledger.figures(), [1, 0]);
    }
    assert!(
        ledger
            .open(0, 1, MB, clean())
            .unwrap_err()
            .message
            .contains("`require`"),
        "a use cannot be carried on for ever"
    );
}

#[test]
fn bytes_are_cleared_only_as_far_as_they_are_paid_for() {
    let mut ledger = TestLedger::new(
        "mutable subject.credit = 3 access { permit get while ledger.subject.credit > 0 update ledger.subject.credit -= 1 per 1 MB }",
    );
    let leg = ledger.open(0, 1, 10 * MB, clean()).unwrap();
    assert_eq!(ledger.report(leg, 0, 10 * MB), Ok(3 * MB));
    ledger.report(leg, MB + 1, 0).unwrap();
    assert_eq!(ledger.figures(), [1], "what was not sent is given back");
    let leg = ledger.open(0, 1, 9 * MB - 1, clean()).unwrap();
    assert_eq!(ledger.report(leg, 0, 9 * MB), Ok(2 * MB - 1));
    assert!(
        ledger
            .report(leg, 2 * MB - 1, 9 * MB)
            .unwrap_err()
            .message
            .contains("`while`")
    );
    assert_eq!(ledger.figures(), [0]);
}

#[test]
fn a_use_that_is_carried_on_meets_clauses_that_are_new_to_it() {
    let mut ledger = TestLedger::new("access { permit get limit 10 MB per day }");
    ledger.open(0, 1, 0, clean()).unwrap();
    let priced = "mutable subject.credit = 0 access { permit get limit 10 MB per day require ledger.subject.credit > 0 }";
    ledger.document = TestLedger::new(priced).document;
    assert!(
        ledger
            .open(0, 1, MB, clean())
            .unwrap_err()
            .message
            .contains("`require`")
    );
}

#[test]
fn a_host_cannot_probe_attributes_under_rules_that_do_not_bind_the_use() {
    let mut ledger = TestLedger::new("access { permit get }");
    let leg = ledger.open(0, 1, MB, clean()).unwrap();
    ledger.document = TestLedger::new(
        "mutable subject.secret = 7 access { permit get while ledger.subject.secret == 7 }",
    )
    .document;
    assert_eq!(
        ledger.report(leg, 0, MB).unwrap_err().kind,
        ErrorKind::Stale
    );
}

#[test]
fn many_costly_lapses_are_spread_over_entries() {
    let name = |n| format!("{}{n}", "v".repeat(100));
    let declared: String = (0..256)
        .map(|n| format!("mutable subject.{} = 0 ", name(n)))
        .collect();
    let rule = |rule| {
        (0..16).fold("permit get ".to_owned(), |text, n| {
            text + &format!("update ledger.subject.{} += 1 after ", name(rule * 16 + n))
        })
    };
    let mut ledger = TestLedger::new(&format!(
        "{declared} access {{ {} }}",
        (0..16).map(rule).collect::<String>()
    ));
    (0..60).for_each(|subject| assert!(ledger.open(subject, 1, MB, clean()).is_ok()));
    ledger.now = ledger.now + LEASE;
    let changes = Draft::new(
        &ledger.state,
        Ok(ledger.walls()),
        ledger.document.roles(),
        &ledger.log,
        ledger.now,
    )
    .into_changes();
    assert!(codec::encode(&changes).len() < message::PAGE_BYTES / 3);
    ledger.state.apply(changes);
    assert!(ledger.state.has_lapsed_rows(ledger.now, Duration::MAX));
}

#[derive(Clone, Debug)]
enum Step {
    Read(usize, prop::sample::Index),
    Host(usize, prop::sample::Index),
    Publish(usize, Option<usize>),
    Rewrite(usize, prop::sample::Index),
}

fn step() -> impl Strategy<Value = Step> {
    let (subject, pick) = (|| 0..5usize, any::<prop::sample::Index>);
    prop_oneof![
        4 => (subject(), pick()).prop_map(|(subject, item)| Step::Read(subject, item)),
        1 => (subject(), pick()).prop_map(|(subject, item)| Step::Host(subject, item)),
        2 => (subject(), prop::option::of(0..6usize)).prop_map(|(subject, dataset)| Step::Publish(subject, dataset)),
        2 => (subject(), pick()).prop_map(|(subject, item)| Step::Rewrite(subject, item)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, cases: 150, ..ProptestConfig::default() })]

    /// The model knows nothing of walls. It only follows whose secrets could be where.
    #[test]
    fn no_chain_of_readers_and_writers_joins_competitors(
        rivals in prop::collection::btree_set((0..6usize, 0..6usize).prop_filter("distinct", |(a, b)| a != b), 1..5),
        steps in prop::collection::vec(step(), 10..50),
    ) {
        let declared = (0..6).map(|n| format!("dataset \"d{n}\" "));
        let mut ledger = TestLedger::new(&declared.chain(rivals.iter().map(|(a, b)| format!("conflict \"d{a}\" \"d{b}\" "))).collect::<String>());
        let is_mixed = |secrets: &BTreeSet<usize>| rivals.iter().any(|(a, b)| secrets.contains(a) && secrets.contains(b));
        let mut items: Vec<(Taint, Option<usize>, BTreeSet<usize>)> =
            (0..6).map(|n| (ledger.publish(10 + n, Some(format!("d{n}")), clean()).unwrap(), Some(n), [n].into())).collect();
        let (mut knows, mut stores) = (BTreeMap::<_, BTreeSet<usize>>::new(), BTreeMap::<_, BTreeSet<usize>>::new());

        for (number, step) in steps.into_iter().enumerate() {
            let (subject, dataset, prior) = match step {
                Step::Read(subject, item) => {
                    let ((taint, _, secrets), is_blank) = (item.get(&items), !knows.contains_key(&subject));
                    let read = ledger.open(subject, number as u8, 0, taint.clone());
                    prop_assert!(read.is_ok() || !is_blank, "someone who has read nothing may read anything");
                    read.iter().for_each(|_| knows.entry(subject).or_default().extend(secrets));
                    continue;
                }
                Step::Host(host, item) => {
                    let (taint, _, secrets) = item.get(&items);
                    ledger.decide(Op::Store { host: member(host), taint: taint.clone() }).iter().for_each(|_| stores.entry(host).or_default().extend(secrets));
                    continue;
                }
                Step::Publish(subject, dataset) => (subject, dataset, clean()),
                Step::Rewrite(subject, item) => (subject, item.get(&items).1, item.get(&items).0.clone()),
            };
            if let Ok(taint) = ledger.publish(subject, dataset.map(|n| format!("d{n}")), prior) {
                items.push((taint, dataset, knows.get(&subject).into_iter().flatten().copied().chain(dataset).collect()));
            }
        }
        let in_dataset = |n| items.iter().filter(|(_, dataset, _)| *dataset == Some(n)).flat_map(|(.., secrets)| secrets.clone()).collect();
        prop_assert!(!knows.values().chain(stores.values()).chain(items.iter().map(|(.., secrets)| secrets)).any(is_mixed));
        prop_assert!(!(0..6).any(|n| is_mixed(&in_dataset(n))));
    }

    #[test]
    fn a_meter_equals_a_recount_and_never_passes_its_limit(steps in prop::collection::vec((0..3usize, 1..=10 * MB, 0..=100u64, any::<bool>()), 1..40)) {
        let mut ledger = TestLedger::new("access { permit get limit 30 MB per day limit 3 at once }");
        let (mut running, mut recount) = (Vec::new(), 0);
        for (number, (subject, bytes, percent, ends_one)) in steps.into_iter().enumerate() {
            let reserved: u64 = running.iter().map(|((_, leg), _): &((usize, Leg), u64)| leg.bytes).sum();
            let opened = ledger.open(subject, number as u8, bytes, clean());
            prop_assert_eq!(opened.is_ok(), running.len() < 3 && recount + reserved + bytes <= 30 * MB);
            running.extend(opened.map(|leg| (leg, bytes * percent / 100)));
            if ends_one && let Some((leg, sent)) = running.pop() {
                ledger.report(leg, sent, 0).unwrap();
                recount += sent;
                // A snapshot loses nothing.
                ledger.state = LedgerState::decode(&ledger.state.encode()).unwrap();
            }
        }
        ledger.now = ledger.now + LEASE;
        prop_assert_eq!(ledger.figures(), [recount as i64]);
    }
}

#[test]
fn a_resumed_use_is_not_charged_or_stopped_for_bytes_that_were_lost() {
    let mut ledger = TestLedger::new(
        "mutable subject.credit = 10
         access { permit get while ledger.subject.credit > 0 update ledger.subject.credit -= 1 per 1 MB limit 10 MB per day }",
    );
    let leg = ledger.open(0, 1, 10 * MB, clean()).unwrap();
    ledger.report(leg, 10 * MB, 0).unwrap();
    assert_eq!(ledger.figures(), [10 * MB as i64, 0]);
    ledger.now = ledger.now + Duration::from_secs(3600);

    let leg = ledger.open(0, 1, 3 * MB, clean()).unwrap();
    assert_eq!(ledger.report(leg, 0, 3 * MB), Ok(3 * MB));
    assert!(
        ledger.open(0, 2, MB, clean()).is_err(),
        "another use cannot spend it"
    );
    ledger.report(leg, 3 * MB, 0).unwrap();
    assert_eq!(ledger.figures(), [10 * MB as i64, 0]);
}

#[test]
fn a_clock_that_jumps_ahead_and_back_refills_no_quota_and_holds_no_seat() {
    let mut ledger = TestLedger::new("access { permit get limit 2 uses per day limit 1 at once }");
    let today = ledger.now;
    let leg = ledger.open(0, 1, MB, clean()).unwrap();
    ledger.report(leg, MB, 0).unwrap();
    (ledger.now, ledger.log.has_jumped) = (today + Duration::from_secs(30 * 24 * 3600), true);
    ledger.open(1, 2, MB, clean()).unwrap();

    ledger.now = today;
    let leg = ledger.open(0, 3, MB, clean()).unwrap();
    ledger.report(leg, MB, 0).unwrap();
    assert!(
        ledger
            .open(0, 4, MB, clean())
            .unwrap_err()
            .message
            .contains("quota")
    );
}

#[test]
fn asking_again_for_everything_buys_no_credit() {
    let mut ledger = TestLedger::new(
        "mutable subject.credit = 2 access { permit get while ledger.subject.credit > 0 update ledger.subject.credit -= 1 per 1 MB }",
    );
    let leg = ledger.open(0, 1, 10 * MB, clean()).unwrap();
    ledger.report(leg, 2 * MB, 0).unwrap();
    let refusal = ledger.open(0, 1, 10 * MB, clean()).unwrap_err();
    assert!(refusal.message.contains("`while`") && is_resumable_refusal(&refusal));
}

#[test]
fn a_quota_that_has_not_counted_a_uses_bytes_does_not_take_them_for_sent_again() {
    let mut ledger = TestLedger::new("access { permit get limit 1 uses per day }");
    let leg = ledger.open(0, 1, 10 * MB, clean()).unwrap();
    ledger.report(leg, 10 * MB, 0).unwrap();
    ledger.document = TestLedger::new("access { permit get limit 1 MB per day }").document;
    assert!(ledger.open(0, 1, 10 * MB, clean()).is_err());
    let leg = ledger.open(0, 1, MB, clean()).unwrap();
    ledger.report(leg, MB, 0).unwrap();
    assert!(ledger.open(0, 1, MB, clean()).is_err());
}

#[test]
fn a_put_is_dated_within_the_span_of_its_lock() {
    let put_dated = |minutes: i64| {
        let mut ledger = TestLedger::new("");
        let dated = Time::from_millis(ledger.now.millis() + minutes * 60_000);
        ledger.put(dated, ledger.now + Duration::from_secs(10 * 60))
    };
    for minutes in [0, 5, 10] {
        put_dated(minutes).unwrap();
    }
    for minutes in [-1, 11] {
        let refusal = put_dated(minutes).unwrap_err().to_string();
        assert!(refusal.contains("the clocks are 1m apart"), "{refusal}");
    }
}
