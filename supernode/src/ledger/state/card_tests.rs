//! The cards' state machine and linked rules.

use std::time::Duration;

use phera_policy::roles::{CardEvent, CardKind};
use phera_wire::message::{CardChange, CardOrder, Op, Outcome};
use phera_wire::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::tests::{TestLedger, member};

fn card(id: &str) -> MemberName {
    format!("{id}@org").parse().unwrap()
}

impl TestLedger {
    /// What changed, such as `s1 lent m1, m1 suspended`.
    fn order(&mut self, change: CardChange) -> Result<String> {
        self.now = self.now + Duration::from_secs(1);
        let order = Op::Card(Box::new(CardOrder {
            id: random_bytes(),
            orgs: [member(0).org].into(),
            change,
        }));
        let Outcome::Bulletins(bulletins) = self.decide(order.clone())? else {
            panic!("another kind of outcome")
        };
        assert!(matches!(self.decide(order), Ok(Outcome::Bulletins(again)) if again == bulletins));
        let words = |bulletin: &Bulletin| match &bulletin.news {
            News::Card {
                papers,
                state,
                borrower,
            } => {
                let to = borrower.iter().map(|it| format!(" {}", it.name.name));
                let id = papers
                    .card
                    .already_checked(Checked::SignedHere)
                    .unwrap()
                    .name
                    .name;
                format!("{id} {state}{}", to.collect::<String>())
            }
            News::Credential {
                member,
                is_suspended: true,
            } => format!("{} suspended", member.name),
            News::Credential { member, .. } => format!("{} in force", member.name),
            News::Switch { .. } => unreachable!(),
        };
        Ok(bulletins.iter().map(words).collect::<Vec<_>>().join(", "))
    }

    /// A card whose id starts with `v` is a visitor's.
    fn create(&mut self, id: &str, roles: &[&str]) -> Result<String> {
        let (maker, network) = (Identity::generate(), NetworkId::of(Key::default()));
        let made = Card {
            name: card(id),
            key: Key::default(),
            kind: if id.starts_with('v') {
                CardKind::Visitor
            } else {
                CardKind::Spare
            },
            roles: roles.iter().map(|role| role.parse().unwrap()).collect(),
        };
        let charter = Charter {
            network: made.name.org.clone(),
            name: member(0),
            holder: Holder::Key(maker.key()),
            vouching: Vouching::own(made.name.org.clone()),
            voter: true,
            serial: 1,
            issued: self.now,
            expires: self.now,
        };
        self.order(CardChange::Create(Box::new(CardPapers {
            card: Signed::new(&made, &maker, network),
            issuer: Certificate {
                charter: Signed::new(&charter, &maker, network),
                admission: None,
            },
        })))
    }

    fn lend(&mut self, id: Option<&str>, to: usize, roles: &[&str]) -> Result<String> {
        let held = self.document.roles().with_inherited(roles);
        self.order(CardChange::Lend {
            card: id.map(card),
            to: Borrower {
                name: member(to),
                key: Key::default(),
            },
            direct: held.clone(),
            held,
        })
    }

    fn tell(&mut self, id: &str, event: CardEvent) -> Result<String> {
        self.order(CardChange::Report {
            card: card(id),
            event,
        })
    }

    fn history(&mut self, token: Token) -> Vec<Loan> {
        let (tokens, span) = (vec![token], Time::default()..=self.now);
        match self.decide(Op::Loans { tokens, span }) {
            Ok(Outcome::Loans(loans)) => loans.into_values().flatten().rev().collect(),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_spare_is_picked_to_match_and_stands_in_for_the_credential() {
    let mut ledger = TestLedger::new(r#"role "nurse" inherits "staff""#);
    for (id, roles) in [
        ("s1", &["staff"][..]),
        ("s2", &["nurse", "admin"]),
        ("v1", &["nurse"]),
    ] {
        ledger.create(id, roles).unwrap();
    }
    let nurse = ["nurse", "staff"];
    assert_eq!(
        ledger.lend(None, 1, &nurse).unwrap_err().kind,
        ErrorKind::NotFound
    );
    ledger.create("s3", &["nurse"]).unwrap();
    assert_eq!(
        ledger.lend(None, 1, &nurse).unwrap(),
        "s3 lent m1, m1 suspended"
    );
    assert_eq!(
        ledger.lend(Some("s3"), 1, &nurse).unwrap(),
        "s3 lent m1, m1 suspended"
    );
    assert_eq!(
        ledger.lend(None, 1, &nurse).unwrap(),
        "s3 lent m1, m1 suspended"
    );
    assert!(
        ledger
            .lend(Some("s3"), 2, &[])
            .unwrap_err()
            .message
            .contains("lent to m1@org")
    );
    assert_eq!(
        ledger.lend(Some("s1"), 1, &nurse).unwrap(),
        "s1 lent m1, m1 suspended, s3 ready"
    );
    assert_eq!(
        ledger.tell("s1", CardEvent::Return).unwrap(),
        "s1 ready, m1 in force"
    );
    assert_eq!(ledger.lend(Some("v1"), 1, &[]).unwrap(), "v1 lent m1");
    assert_eq!(ledger.history(Token::Credential(member(1))).len(), 1);
    assert_eq!(ledger.tell("v1", CardEvent::Lost).unwrap(), "v1 lost");
    for event in [CardEvent::Return, CardEvent::Resume, CardEvent::Suspend] {
        assert!(
            ledger
                .tell("v1", event)
                .unwrap_err()
                .message
                .contains("is lost")
        );
    }
}

#[test]
fn a_card_is_no_way_round_static_separation_and_a_refusal_changes_nothing() {
    let mut ledger =
        TestLedger::new(r#"role "chief" inherits "approver" separate static "payer", "approver""#);
    assert!(ledger.create("s0", &["chief", "payer"]).is_err());
    for (id, role) in [("s1", "chief"), ("v1", "payer"), ("v2", "approver")] {
        ledger.create(id, &[role]).unwrap();
    }
    assert!(
        ledger
            .lend(Some("s1"), 1, &["payer"])
            .unwrap_err()
            .message
            .contains("separation")
    );
    assert_eq!(ledger.history(Token::Credential(member(1))), []);
    ledger.lend(Some("v1"), 2, &[]).unwrap();
    assert!(ledger.lend(Some("v2"), 2, &[]).is_err());
    assert_eq!(
        ledger.lend(Some("s1"), 2, &[]).unwrap(),
        "s1 lent m2, m2 suspended, v1 ready"
    );
}

#[test]
fn an_operators_rules_replace_the_defaults_and_come_to_an_end() {
    let mut ledger = TestLedger::new(
        "cards { on lost suspend credential, suspend others, retire card
                 on suspend resume others   on resume suspend others }",
    );
    for id in ["s1", "s2", "s3"] {
        ledger.create(id, &[]).unwrap();
        assert_eq!(
            ledger.lend(Some(id), 1, &[]).unwrap(),
            format!("{id} lent m1")
        );
    }
    assert!(
        ledger
            .tell("s1", CardEvent::Lost)
            .unwrap()
            .starts_with("s1 retired, m1 suspended, s2 ")
    );
    assert_eq!(
        ledger.order(CardChange::Restore(member(1))).unwrap(),
        "m1 in force"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Default::default() })]

    /// At any time a member has a working credential or one spare, and a card has one loan at most.
    #[test]
    fn nobody_has_two_ways_in_and_loans_never_overlap(steps in prop::collection::vec((0..3usize, 0..9usize), 1..40)) {
        use CardEvent::*;
        let (mut ledger, ids) = (TestLedger::new(""), ["s0", "s1", "s2"]);
        ids.iter().for_each(|id| drop(ledger.create(id, &[])));
        let mut times = Vec::new();
        for (id, step) in steps {
            let _refused = match [Return, Suspend, Resume, Lost, Retire].get(step) {
                Some(event) => ledger.tell(ids[id], *event),
                None => ledger.lend(Some(ids[id]), step % 2, &[]),
            };
            times.push(ledger.now);
        }
        let cards = ids.map(|id| ledger.history(Token::Card(card(id))));
        let own = [0, 1].map(|who| ledger.history(Token::Credential(member(who))));
        for time in times {
            for loans in &cards {
                prop_assert!(loans.iter().filter(|loan| loan.covers(time)).count() <= 1);
            }
            for (who, suspensions) in own.iter().enumerate() {
                let spares = cards.iter().flatten().filter(|it| it.covers(time) && it.member == member(who));
                prop_assert_eq!(spares.count(), suspensions.iter().filter(|it| it.covers(time)).count());
            }
        }
    }
}
