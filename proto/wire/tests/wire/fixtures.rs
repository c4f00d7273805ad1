//! Every message, pinned to the bytes in `format-1.txt`. A round trip alone would still pass if
//! encoder and decoder changed together. Format 1 is released, so its file never changes.

use std::time::Duration;

use data_encoding::HEXLOWER;
use phera_wire::listing::{self, Entry, Kind, Stamp};
use phera_wire::message::*;
use phera_wire::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::card_samples::{acting, card_samples};
use crate::cast::*;
use crate::ledger_samples::ledger_samples;
use crate::view_samples::view_samples;

/// A name, its bytes, and whether some bytes decode as its type.
pub(crate) type Sample = (&'static str, Vec<u8>, fn(&[u8]) -> bool);

pub(crate) fn sample<T: Serialize + DeserializeOwned>(name: &'static str, value: T) -> Sample {
    (name, codec::encode(&value), |bytes| {
        codec::decode::<T>(bytes).is_ok()
    })
}

pub(crate) fn call<C: Call>(name: &'static str, call: C, reply: C::Reply) -> Sample {
    sample(name, (call.into(), Ok::<_, Error>(reply)))
}

pub(crate) fn ticket() -> Ticket {
    let addresses = vec!["/dns/sn.example.org/tcp/4710".into()];
    Ticket {
        kind: TicketKind::Node,
        network: NetworkId::of(key(ROOT)),
        sponsor: key(SUPERNODE),
        addresses,
        secret: [OTHER; 32],
    }
}

pub(crate) fn folder() -> Vec<u8> {
    let entry = |name: &[u8], kind| Entry {
        parent: 0,
        name: name.into(),
        kind,
        modified: Stamp {
            seconds: 7,
            nanos: 8,
        },
    };
    listing::encode(&[
        entry(b"", Kind::Folder),
        entry(
            b"a\xff",
            Kind::File {
                size: 300,
                executable: true,
            },
        ),
    ])
}

pub(crate) fn samples() -> Vec<Sample> {
    let (alice, item, cursor): (MemberName, _, _) = (
        "alice@unimi".parse().unwrap(),
        item(),
        Cursor {
            epoch: 5,
            position: 6,
        },
    );
    let (listing, resources) = (
        listing(SUPERNODE, &charter(SUPERNODE, "sn1@unimi")),
        Resources {
            free: 1,
            capacity: 2,
            used: 3,
        },
    );
    let redemption = sign(OTHER, &Redemption { key: key(ALICE) });
    let invited = Charter {
        holder: Holder::Invited {
            ticket: key(OTHER),
            sponsor: key(SUPERNODE),
        },
        ..charter(ALICE, "sn2@vu")
    };
    let invited = Certificate {
        charter: sign(ROOT, &invited),
        admission: Some(sign(
            SUPERNODE,
            &Admission {
                redemption: redemption.clone(),
            },
        )),
    };
    let own_policy = NodePolicy {
        version: 2,
        policy: PolicyText {
            references: vec!["<x/>".into()],
            block: Some("hosting".into()),
            ..policy()
        },
    };
    let attachment = sign(
        ALICE,
        &Attachment {
            supernode: key(SUPERNODE),
            serial: 3,
        },
    );
    let leg = Leg {
        usage: [1; 16],
        id: [2; 16],
        bytes: 300,
    };
    let policies = PolicyVersions {
        item: 1,
        host: 2,
        subject: 3,
        network: 4,
    };
    let grant = |action| {
        let grant = Grant {
            id: [7; 16],
            subject: key(ALICE),
            acting: acting(),
            borrower: Some(passport(OTHER)),
            action,
            item: item.clone(),
            version: 1,
            veil: Some(Digest([6; 32])),
            host: key(OTHER),
            policies,
            leg: Some(leg),
            began: NOW,
            issued: NOW,
            expires: NOW + DAY,
        };
        sign(SUPERNODE, &grant)
    };
    let inquiry = |question| {
        let query = Query {
            nonce: [8; 16],
            via: key(SUPERNODE),
            asked: NOW,
            sources: Some(own_policy.clone()),
            acting: acting(),
            question,
        };
        Inquiry {
            query: sign(ALICE, &query),
            asker: Some(passport(ALICE)),
        }
    };
    let locate = |purpose, hosts| {
        Question::Locate(Locate {
            item: item.clone(),
            version: Some(1),
            purpose,
            hosts,
            stage: Stage::Renewing(grant(GrantAction::Get)),
        })
    };
    let mut notices = vec![
        Notice::Supernode(listing.clone()),
        Notice::NetworkPolicy(sign(
            ROOT,
            &NetworkPolicy {
                version: 1,
                policy: policy(),
            },
        )),
        Notice::Member(passport(ALICE)),
        Notice::Attachment(attachment.clone()),
        Notice::Item(dossier(ALICE, 1)),
    ];
    let extents = [
        Extent::Node,
        Extent::CredentialsBefore(2),
        Extent::Supernode,
        Extent::Retirement,
    ];
    notices.extend(
        extents.map(|extent| Notice::Revocation(revocation(None, "alice@unimi", ALICE, extent))),
    );
    let hit = Hit {
        item: item.clone(),
        version: 1,
        size: 300,
        folder: true,
        attrs: attrs(),
        hosts: vec![alice.clone()],
    };
    let ruling = Ruling {
        block: "access".into(),
        permits: true,
        decision: "permit".into(),
        rule: Some("rule 1".into()),
    };
    let offer = Offer {
        host: passport(OTHER),
        resources,
        addresses: vec!["/ip6/::1/tcp/1".into()],
        content: Content::Whole(sign(
            ALICE,
            &Manifest {
                layout: Layout::Folder { listing_bytes: 20 },
                ..manifest()
            },
        )),
        owner: passport(ALICE),
        grant: Some(grant(GrantAction::Get)),
    };
    let finding = Finding {
        revision: 4,
        version: Some(1),
        folder: false,
        versions: vec![manifest().summary()],
        wanted: 2,
        hosts: vec![HostVerdict {
            host: alice.clone(),
            available: true,
            rulings: vec![ruling],
            view: true,
        }],
        offers: vec![offer.clone()],
        shared: true,
        terms: vec![TermsOfUse {
            author: alice.clone(),
            name: "licence".into(),
            text: "Cite us.".into(),
        }],
        proof: Some(shared(1, "access { permit put }", &[2])),
        refusal: Some(Error::denied("no")),
    };
    let passed_over = vec![PassedOver {
        host: alice.clone(),
        reason: "it is offline".into(),
    }];
    let site = |stock| Site {
        key: key(ALICE),
        name: alice.clone(),
        supernode: key(SUPERNODE),
        resources,
        stock,
        absent: Some(Duration::from_millis(1500)),
        objection: Some(if stock == Stock::Older {
            Objection::Unfit
        } else {
            Objection::Forbidden
        }("no".into())),
        spread_value: Some("IT".into()),
    };
    let sites = [
        Stock::Newest,
        Stock::Copying { bytes: 9 },
        Stock::Older,
        Stock::Nothing,
    ]
    .map(site)
    .into();
    let replication = Replication {
        wanted: 2,
        version: 1,
        hosts: vec![alice.clone()],
        copying: vec![(alice.clone(), 9)],
        passed_over: passed_over.clone(),
        short: Some("why".into()),
        ..Replication::default()
    };
    let fetch = Fetch {
        grant: grant(GrantAction::Copy),
        passport: passport(ALICE),
        as_host: Some(resources),
    };
    let search = Search {
        words: vec!["q3".into()],
        filter: Some("size > 1".into()),
        after: Some(item.clone()),
        limit: 10,
    };
    let kinds = [
        ErrorKind::Failed,
        ErrorKind::BadInput,
        ErrorKind::NotFound,
        ErrorKind::Denied,
        ErrorKind::Unavailable,
        ErrorKind::Stale,
        ErrorKind::Conflict,
    ];

    let overlay: Vec<Sample> = vec![
        ("ticket", ticket().to_string().into(), |bytes| {
            str::from_utf8(bytes).is_ok_and(|text| text.parse::<Ticket>().is_ok())
        }),
        ("folder", folder(), |bytes| {
            listing::decode(bytes, 300).is_ok()
        }),
        sample(
            "hashes",
            (
                manifest().blob(),
                inquiry(locate(Purpose::Get, HostChoice::Only(key(OTHER)))).id(),
            ),
        ),
        sample(
            "errors",
            kinds.map(|kind| Err::<(), _>(Error::new(kind, "why"))),
        ),
        sample("standing", Standing::Node(passport(ALICE))),
        call(
            "enrol",
            Enrol {
                redemption,
                addresses: Some(listing.addresses.clone()),
                time: NOW,
            },
            Enrolled {
                root: key(ROOT),
                standing: Standing::Supernode(invited),
                supernodes: vec![listing.clone()],
            },
        ),
        call(
            "renew",
            Renew {
                name: alice.clone(),
            },
            passport(ALICE),
        ),
        call("probe", Probe, Load { nodes: 300 }),
        call(
            "attach",
            Attach {
                passport: passport(ALICE),
                attachment,
                load_limit: Some(4),
                time: NOW,
            },
            Attached {
                announced: 5,
                policy: None,
            },
        ),
        call(
            "announce",
            Announce {
                policy: Some(sign(ALICE, &own_policy)),
                holdings: vec![Holding {
                    dossier: dossier(ALICE, 1),
                    held: vec![manifest().blob()],
                }],
                after: 1,
                through: 2,
            },
            Announced {
                refused: vec![(item.clone(), Error::denied("no"))],
                unreached: vec![alice.clone()],
            },
        ),
        call(
            "heartbeat",
            Heartbeat {
                resources,
                addresses: vec!["/ip6/::1/tcp/1".into()],
            },
            Pulse {
                time: NOW,
                behind: true,
            },
        ),
        call(
            "updates",
            Updates { cursor },
            Page {
                notices,
                cursor,
                more: true,
            },
        ),
        call(
            "search",
            inquiry(Question::Search(search)),
            Gathered {
                answer: Answer::Hits {
                    hits: vec![hit],
                    more: true,
                },
                silent: vec![alice.clone()],
            },
        ),
        call(
            "locate",
            Ask(inquiry(locate(
                Purpose::Copy(resources),
                HostChoice::Except(vec![key(OTHER)]),
            ))),
            Answer::Located(Some(finding)),
        ),
        call(
            "survey",
            Ask(inquiry(Question::Survey(dossier(ALICE, 1)))),
            Answer::Surveyed(Survey {
                sites,
                passed_over,
                more_passed_over: 1,
            }),
        ),
        call(
            "deliver",
            Deliver {
                id: Digest([3; 32]),
                answer: Ok(Answer::Located(None)),
            },
            (),
        ),
        call("tend", Tend::Place(item.clone()), replication),
        sample(
            "tending",
            [
                Tend::Status(item.clone()),
                Tend::DryRun(dossier(ALICE, 1)),
                Tend::Refresh(item.clone()),
            ],
        ),
        call(
            "meet",
            Meet {
                listing,
                cursor,
                time: NOW,
            },
            Met {
                page: Page::default(),
                hosts_generation: 2,
            },
        ),
        call(
            "order",
            Order {
                item: item.clone(),
                revision: 4,
                version: 1,
                host: key(OTHER),
                keep: true,
            },
            (),
        ),
        call("poke", Poke, ()),
        call(
            "assign",
            Assign {
                grant: grant(GrantAction::Place),
                dossier: dossier(ALICE, 1),
            },
            (),
        ),
        sample("copying", [CopyProgress::Fetched(9), CopyProgress::Stored]),
        call(
            "release",
            Release {
                item: item.clone(),
                revision: 4,
                version: 1,
            },
            (),
        ),
        call("fetch", fetch.clone(), ()),
        sample("pull", [Pull::Groups(1..3), Pull::Renew(Box::new(fetch))]),
        sample(
            "push",
            [
                Push::Piece {
                    groups: 1..3,
                    encoded: vec![1, 2],
                },
                Push::Waiting,
            ],
        ),
        call(
            "upload",
            Upload {
                grant: grant(GrantAction::Put),
                passport: passport(ALICE),
                manifest: sign(ALICE, &manifest()),
            },
            (),
        ),
    ];
    [
        overlay,
        ledger_samples(leg),
        card_samples(grant(GrantAction::Get), offer),
        vec![recall_sample()],
        view_samples(grant(GrantAction::Render)),
    ]
    .concat()
}

fn recall_sample() -> Sample {
    let recalled = Recalled {
        records: vec![dossier(ALICE, 1)],
        policy: Some(sign(ALICE, &NodePolicy::default())),
    };
    let after = Some(manifest().item);
    call("recall", Recall { after }, recalled)
}

#[test]
fn every_message_has_the_bytes_that_were_pinned() {
    assert_pinned(include_str!("format-1.txt"), samples());
}

pub(crate) fn assert_pinned(pinned: &str, samples: Vec<Sample>) {
    assert_eq!(pinned.lines().count(), samples.len());
    for (line, (name, bytes, decodes)) in pinned.lines().zip(samples) {
        assert!(
            line == format!("{name} {}", HEXLOWER.encode(&bytes)),
            "the encoding of {name} has changed"
        );
        assert!(decodes(&bytes), "{name} does not decode");
    }
}
