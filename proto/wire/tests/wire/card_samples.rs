//! One of each message that concerns cards, offline hosts and the audit trail, for the pinned fixtures.

use phera_policy::roles::{CardEvent, CardKind, Separation};
use phera_wire::audit::{self, Event, Kind, Stretch};
use phera_wire::message::*;
use phera_wire::*;

use crate::cast::*;
use crate::fixtures::{Sample, call, sample};

pub(crate) const CARD: u8 = 5;

pub(crate) fn card(roles: &[&str]) -> Card {
    Card {
        name: "spare@unimi".parse().unwrap(),
        key: key(CARD),
        kind: CardKind::Spare,
        roles: roles.iter().map(|role| role.parse().unwrap()).collect(),
    }
}

pub(crate) fn papers(card: &Card) -> CardPapers {
    CardPapers {
        card: sign(SUPERNODE, card),
        issuer: passport(ALICE).issuer,
    }
}

pub(crate) fn presentation(card: &Card, signer: u8, bearer: u8) -> Signed<Presentation> {
    let presentation = Presentation {
        papers: papers(card),
        bearer: key(bearer),
        expires: NOW,
    };
    sign(signer, &presentation)
}

pub(crate) fn acting() -> Acting {
    Acting {
        roles: vec!["staff".parse().unwrap()],
        card: Some(presentation(&card(&["staff"]), CARD, ALICE)),
    }
}

pub(crate) fn duties() -> Duties {
    Duties {
        active: ["author".into()].into(),
        separations: vec![Separation {
            roles: ["author".into(), "reviewer".into()].into(),
            fewer_than: 2,
        }],
    }
}

pub(crate) fn card_samples(grant: Signed<Grant>, offer: Offer) -> Vec<Sample> {
    let (alice, spare) = (item().owner().clone(), card(&["staff"]));
    let borrower = Borrower {
        name: alice.clone(),
        key: key(ALICE),
    };
    let states = [
        CardState::Ready,
        CardState::Lent,
        CardState::Suspended,
        CardState::Lost,
        CardState::Retired,
    ];
    let of_card = states.map(|state| News::Card {
        papers: Box::new(papers(&Card {
            kind: CardKind::Visitor,
            ..spare.clone()
        })),
        state,
        borrower: Some(borrower.clone()),
    });
    let others = [
        News::Credential {
            member: alice.clone(),
            is_suspended: true,
        },
        News::Switch {
            name: "incident".into(),
            is_on: true,
        },
    ];
    let bulletins = of_card.into_iter().chain(others).map(|news| Bulletin {
        serial: 3,
        issued: NOW,
        news,
    });
    let bulletins: Vec<_> = bulletins.collect();
    let notice = Notice::Bulletin(BulletinNotice {
        bulletin: sign(ROOT, &bulletins[6]),
        issuer: None,
    });

    use CardEvent::{Lost, Resume, Retire, Return, Suspend};
    let reports = [Return, Suspend, Resume, Lost, Retire].map(|event| CardChange::Report {
        card: spare.name.clone(),
        event,
    });
    let changes = [
        CardChange::Create(Box::new(papers(&spare))),
        CardChange::Lend {
            card: None,
            to: borrower,
            direct: duties().active,
            held: Default::default(),
        },
        CardChange::Restore(alice.clone()),
    ];
    let order = |change| {
        Op::Card(Box::new(CardOrder {
            id: [4; 16],
            orgs: [alice.org.clone()].into(),
            change,
        }))
    };
    let event = Event {
        item: Some(item()),
        version: Some(1),
        host: Some(alice.clone()),
        card: Some(spare.name.clone()),
        roles: acting().roles,
        bytes: Some(7),
        offline: true,
        hidden: true,
        ..Event::new(NOW, &alice, Kind::Transfer, "get").refused("why")
    };
    let head = audit::Head::EMPTY.after(&event.to_json());
    let tokens = vec![
        Token::Card(spare.name.clone()),
        Token::Credential(alice.clone()),
    ];
    let loan = Loan {
        member: alice.clone(),
        begin: NOW,
        end: Some(NOW + DAY),
        is_valid: true,
    };
    let outcomes = [
        Outcome::Bulletins(bulletins),
        Outcome::Loans([(tokens[0].clone(), vec![loan])].into()),
        Outcome::Heads(vec![sign(SUPERNODE, &head)]),
    ];
    let questions = [
        Op::Bulletins {
            org: alice.org.clone(),
            after: 2,
        },
        Op::Loans {
            tokens,
            span: NOW..=NOW + DAY,
        },
        Op::Witness(sign(SUPERNODE, &head)),
        Op::Witnessed(key(SUPERNODE)),
    ];
    let ops: Vec<_> = reports
        .into_iter()
        .chain(changes)
        .map(order)
        .chain(questions)
        .collect();

    let cursor = TrailCursor {
        supernode: key(SUPERNODE),
        position: TrailPosition {
            segment: 1,
            offset: 2,
        },
        pages: 3,
    };
    let read = ReadTrail {
        filter: TrailFilter {
            member: Some(alice.clone()),
            item: Some(item()),
            host: None,
            since: Some(NOW),
            until: None,
            only_tokens: true,
        },
        cursor,
        owner: Some((
            sign(
                ALICE,
                &Warrant {
                    via: key(SUPERNODE),
                    asked: NOW,
                },
            ),
            passport(ALICE),
        )),
    };
    let page = TrailPage {
        events: vec![event.to_json()],
        next: Some(cursor),
        silent: vec![alice.clone()],
    };
    let stretch = Stretch {
        after: audit::Head::EMPTY,
        records: vec![event.to_json()],
        checkpoint: sign(ALICE, &head),
    };
    let table = |permissions| {
        let table = OfflineTable {
            host: key(OTHER),
            issued: NOW,
            expires: NOW + DAY,
            items: vec![item()],
            permissions,
        };
        sign(SUPERNODE, &table)
    };
    let by_role = Permissions::Roles {
        permitted: [((alice.org, "staff".into()), [0].into())].into(),
        revoked: [key(CARD)].into(),
    };
    let by_card = Permissions::Cards([(key(CARD), [0].into())].into());
    let visit = Visit {
        item: item(),
        version: Some(1),
        passport: passport(ALICE),
        acting: acting(),
        renewing: Some(grant),
    };
    vec![
        sample("bulletin", notice),
        sample("card-operations", ops),
        sample("card-outcomes", outcomes),
        call("deposit", Deposit(vec![stretch]), ()),
        call("collect", Collect, ()),
        call("last-deposit", LastDeposit, vec![head]),
        call("read-trail", read, page),
        call("table-of-cards", Tabulate(TableKind::Cards), table(by_card)),
        call("table-of-roles", Tabulate(TableKind::Roles), table(by_role)),
        call("visit", visit, offer),
    ]
}
