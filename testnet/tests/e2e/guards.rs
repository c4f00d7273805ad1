//! What dishonest members and supernodes cannot do. Each gets a clear refusal, and the daemon
//! carries on.

use std::time::Duration;

use phera_net::{Channel, Event, Role};
use phera_wire::ErrorKind::{BadInput, Denied, NotFound, Stale, Unavailable};
use phera_wire::message::{
    Announce, Assign, Fetch, Holding, HostChoice, Locate, Meet, Pull, Purpose, Push, Question,
    Request,
};
use phera_wire::{
    AttrValue, Credential, CredentialChain, Dossier, Error, Grant, GrantAction, Identity, Key,
    NetworkId, NodePolicy, Notice, PolicyText, PolicyVersions, Resources, Scalar, Signed, codec,
};

use crate::rogue::{Rogue, assert_refused, claim_of, identity_of, key_of, last_push, now, sign};
use crate::support::{Net, items};
use crate::{OPEN, PAIR, consortium, placed_at};

const PRIVATE: &str = "access { permit get when subject.name == \"bob\" } placement { permit when host.name in [\"h1\", \"eve\"] }";

fn announce(dossier: Dossier, held: phera_wire::BlobId) -> Announce {
    Announce {
        policy: None,
        holdings: vec![Holding {
            dossier,
            held: vec![held],
        }],
        after: 0,
        through: 1,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grant_is_good_for_one_thing() {
    // With `recheck` off, only the checks of the grant itself can stop these.
    let net = consortium("recheck = false");
    let bytes = net.publish("alice", "x", 100, OPEN);
    net.publish("alice", "y", 100, PRIVATE);
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let good = eve.grant("alice@unimi/x", "alice");
    let try_with = async |grant: Grant, signer| eve.call("alice", eve.fetch(&grant, signer)).await;
    try_with(good.clone(), "sn1").await.unwrap();

    let past = now() - Duration::from_secs(1);
    let future = now() + Duration::from_secs(300);
    assert_refused(
        try_with(good.clone(), "bob").await,
        Denied,
        "not from the supernode that manages",
    );
    assert_refused(
        try_with(good.clone(), "sn2").await,
        Stale,
        "not from the supernode that manages",
    );
    assert_refused(
        try_with(
            Grant {
                expires: past,
                ..good.clone()
            },
            "sn1",
        )
        .await,
        Stale,
        "expired",
    );
    assert_refused(
        try_with(
            Grant {
                issued: future,
                began: future,
                ..good.clone()
            },
            "sn1",
        )
        .await,
        Unavailable,
        "clocks are",
    );
    assert_refused(
        try_with(
            Grant {
                subject: key_of(&net, "bob"),
                ..good.clone()
            },
            "sn1",
        )
        .await,
        Denied,
        "another member",
    );
    assert_refused(
        try_with(
            Grant {
                host: key_of(&net, "h3"),
                ..good.clone()
            },
            "sn1",
        )
        .await,
        Denied,
        "another host",
    );
    assert_refused(
        try_with(
            Grant {
                action: GrantAction::Place,
                ..good.clone()
            },
            "sn1",
        )
        .await,
        Denied,
        "another action",
    );
    assert_refused(
        try_with(
            Grant {
                version: 2,
                ..good.clone()
            },
            "sn1",
        )
        .await,
        NotFound,
        "does not have",
    );

    let elsewhere = Signed::new(
        &good,
        &identity_of(&net, "sn1"),
        NetworkId::of(Key([7; 32])),
    );
    assert_refused(
        eve.call(
            "alice",
            Fetch {
                grant: elsewhere,
                ..eve.fetch(&good, "sn1")
            },
        )
        .await,
        Denied,
        "bad signature",
    );
    let mut altered = codec::encode(&eve.fetch(&good, "sn1"));
    let name = altered
        .windows(7)
        .position(|window| window == b"unimi/x")
        .unwrap();
    altered[name + 6] = b'y';
    assert_refused(
        eve.call("alice", codec::decode::<Fetch>(&altered).unwrap())
            .await,
        Denied,
        "bad signature",
    );
    // Something else that the supernode has signed is no grant.
    let credential = codec::decode(&codec::encode(&eve.chain().credential)).unwrap();
    assert_refused(
        eve.call(
            "alice",
            Fetch {
                grant: credential,
                ..eve.fetch(&good, "sn1")
            },
        )
        .await,
        Denied,
        "bad signature",
    );

    let thief = Rogue::new(&net, Identity::generate(), Role::Visitor).await;
    assert_refused(
        thief.call("alice", eve.fetch(&good, "sn1")).await,
        Denied,
        "another member",
    );
    let ((), mut channel) = eve
        .converse("alice", eve.fetch(&good, "sn1"))
        .await
        .unwrap();
    channel
        .send(&Pull::Renew(Box::new(
            eve.fetch(&eve.grant("alice@unimi/y", "alice"), "sn1"),
        )))
        .await
        .unwrap();
    assert_refused(last_push(channel).await, Denied, "another item");
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dishonest_supernode_cannot_open_a_rechecking_host() {
    for recheck in [true, false] {
        let net = Net::new(&format!("settings = {{ recheck = {recheck} }}\n{PAIR}"));
        net.publish("alice", "x", 100, "");
        let eve = Rogue::member(&net, "sn1: invite eve").await;
        let grant = eve.grant("alice@unimi/x", "alice");
        let opened = eve.call("alice", eve.fetch(&grant, "sn1")).await;
        if !recheck {
            return opened.unwrap();
        }
        assert_refused(opened, Denied, "access: no rule permits it");

        let as_replica = Fetch {
            as_host: Some(Resources::default()),
            ..eve.fetch(
                &Grant {
                    action: GrantAction::Copy,
                    ..grant.clone()
                },
                "sn1",
            )
        };
        assert_refused(
            eve.call("alice", as_replica).await,
            Denied,
            "wants no replica",
        );
        let mut second_alice = claim_of(&eve.chain().credential);
        second_alice.profile.name = "alice@unimi".parse().unwrap();
        let chain = CredentialChain {
            credential: sign(&net, &second_alice, &identity_of(&net, "sn1")),
            ..eve.chain()
        };
        assert_refused(
            eve.call(
                "alice",
                Fetch {
                    passport: chain,
                    ..eve.fetch(&grant, "sn1")
                },
            )
            .await,
            Denied,
            "not the owner's key",
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn attributes_cannot_be_self_asserted_or_vouched_for_by_the_wrong_supernode() {
    let net = consortium("");
    net.publish(
        "alice",
        "x",
        100,
        "access { permit get when subject.org == \"unimi\" or subject.clearance == 9 }",
    );
    let eve = Rogue::member(&net, "sn2: invite eve").await;
    let forge = |signer: &Identity, change: fn(&mut Credential)| {
        let mut credential = claim_of(&eve.chain().credential);
        change(&mut credential);
        CredentialChain {
            credential: sign(&net, &credential, signer),
            ..eve.chain()
        }
    };
    let sn2 = identity_of(&net, "sn2");
    for (chain, kind, words) in [
        (
            forge(&eve.identity, |own| {
                drop(
                    own.profile
                        .attrs
                        .0
                        .insert("clearance".into(), AttrValue::One(Scalar::Integer(9))),
                )
            }),
            Denied,
            "no authority",
        ),
        (
            forge(&sn2, |own| own.profile.name = "eve@unimi".parse().unwrap()),
            Denied,
            "may not vouch",
        ),
        (
            forge(&sn2, |own| {
                drop(
                    own.profile
                        .attrs
                        .0
                        .insert("org".into(), AttrValue::One(Scalar::Text("unimi".into()))),
                )
            }),
            BadInput,
            "reserved",
        ),
        (
            forge(&sn2, |own| own.key = Key([1; 32])),
            Denied,
            "another key",
        ),
    ] {
        assert_refused(eve.attach_with("sn1", chain.clone()).await, kind, words);
        let fetch = Fetch {
            passport: chain,
            ..eve.fetch(&eve.grant("alice@unimi/x", "alice"), "sn1")
        };
        assert_refused(eve.call("alice", fetch).await, kind, words);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_cannot_be_rolled_back_or_altered() {
    let net = consortium("");
    net.publish("alice", "x", 100, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    let sn1 = Rogue::new(&net, identity_of(&net, "sn1"), Role::Visitor).await;
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let listing = phera_net::redeem(
        &net.ticket("sn1: invite spy").parse().unwrap(),
        &Identity::generate(),
        None,
        &Default::default(),
    )
    .await;
    let listing = listing.unwrap().1.listing(sn1.identity.key()).unwrap();
    let notices = sn1
        .call(
            "sn2",
            Meet {
                listing,
                cursor: Default::default(),
                time: now(),
            },
        )
        .await
        .unwrap()
        .page
        .notices;
    let open = notices
        .into_iter()
        .find_map(|notice| {
            if let Notice::Item(dossier) = notice {
                Some(dossier)
            } else {
                None
            }
        })
        .unwrap();
    sn1.overlay.disconnect(key_of(&net, "sn2"));
    let record = claim_of(&open.record);
    net.set_policy("alice --item x", PRIVATE);

    // A member announces the old record, as if it held a replica under it.
    eve.attach("sn2").await;
    eve.call(
        "sn2",
        announce(open.clone(), claim_of(&record.versions[0].manifest).blob()),
    )
    .await
    .unwrap();
    assert!(items(&net.ok("h2: search")).is_empty());

    // The host's own supernode hands it the old record, and then one that it has rewritten.
    net.pause("sn2").unwrap();
    let sn2 = Rogue::new(&net, identity_of(&net, "sn2"), Role::Visitor).await;
    let policies = PolicyVersions {
        item: record.revision,
        host: 1,
        subject: 0,
        network: 0,
    };
    let place = Grant {
        subject: key_of(&net, "alice"),
        action: GrantAction::Place,
        policies,
        ..eve.grant("alice@unimi/x", "h1")
    };
    let assign = |dossier| Assign {
        grant: sign(&net, &place, &sn2.identity),
        dossier,
    };
    assert_refused(
        sn2.call("h1", assign(open.clone())).await,
        Denied,
        "cannot be rolled back",
    );
    let rewritten = sign(
        &net,
        &phera_wire::ItemRecord {
            revision: 99,
            ..record
        },
        &sn2.identity,
    );
    assert_refused(
        sn2.call(
            "h1",
            assign(Dossier {
                record: rewritten,
                ..open
            }),
        )
        .await,
        Denied,
        "no authority",
    );
    let old_grant = Grant {
        policies,
        ..eve.grant("alice@unimi/x", "h1")
    };
    assert_refused(
        eve.call("h1", eve.fetch(&old_grant, "sn2")).await,
        Denied,
        "access",
    );

    eve.attach("sn1").await;
    let with_policy = |version, text: &str| {
        let policy = NodePolicy {
            version,
            policy: PolicyText {
                text: text.into(),
                ..PolicyText::default()
            },
        };
        Announce {
            policy: Some(sign(&net, &policy, &eve.identity)),
            holdings: Vec::new(),
            after: 0,
            through: 0,
        }
    };
    eve.call("sn1", with_policy(2, "serving { deny }"))
        .await
        .unwrap();
    assert_refused(
        eve.call("sn1", with_policy(1, "serving { permit }")).await,
        Denied,
        "cannot be rolled back",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hash_is_not_a_key() {
    let net = consortium("");
    let secret = net.publish("alice", "secret", 50_000, PRIVATE);
    net.ok("alice: place secret --replicas 1");
    let mut eve = Rogue::member(&net, "sn2: invite eve").await;
    eve.attach("sn2").await;
    let (stolen_name, manifest) = eve.dossier("alice@unimi/secret", &secret, 99, OPEN);
    let refused = eve
        .call("sn2", announce(stolen_name, manifest.blob()))
        .await
        .unwrap()
        .refused;
    assert!(refused[0].1.message.contains("does not own"), "{refused:?}");

    // Eve claims the secret's hash for an item of her own, and has it placed where the secret is.
    let (dossier, manifest) = eve.dossier("eve@vu/mine", &secret, 1, &placed_at(&["h1"]));
    let announcing = eve.overlay.clone();
    let (sn2, announcement) = (key_of(&net, "sn2"), announce(dossier, manifest.blob()));
    tokio::spawn(async move { announcing.call(sn2, announcement).await });
    let (asked, mut was_asked) = tokio::sync::mpsc::unbounded_channel();
    while was_asked.try_recv().is_err() {
        if let Ok(Some(Event::Inbound(inbound))) =
            tokio::time::timeout(Duration::from_millis(200), eve.events.recv()).await
        {
            let refuse = async |request, channel: Channel| {
                if let Request::Fetch(_) = request {
                    asked.send(()).unwrap();
                }
                channel.finish::<()>(&Err(Error::failed("not today"))).await;
            };
            inbound.serve(1 << 20, refuse).await;
        }
        eve.go_live("sn2").await.unwrap();
    }
    // The host fetched the bytes from her, and did not reuse those that it has with the same hash.
    assert_eq!(items(&net.ok("h1: ls")), ["alice@unimi/secret"]);
    assert_refused(
        eve.call("h1", eve.fetch(&eve.grant("eve@vu/mine", "h1"), "sn2"))
            .await,
        NotFound,
        "does not have",
    );

    // Being eligible to host it is no right to fetch it either.
    let purpose = Purpose::Copy(Resources::default());
    let locate = Locate {
        item: "alice@unimi/secret".parse().unwrap(),
        version: None,
        purpose,
        hosts: HostChoice::Except(Vec::new()),
        stage: Default::default(),
    };
    assert_refused(
        eve.call("sn2", eve.inquiry("sn2", Question::Locate(locate)))
            .await,
        Denied,
        "not been asked to host",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_that_sends_bad_bytes_is_caught_and_a_broken_policy_guards_only_its_own_item() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 10, OPEN);
    let mut eve = Rogue::member(&net, "sn1: invite eve").await;
    eve.attach("sn1").await;
    let holdings = [
        ("eve@unimi/lie", OPEN),
        ("eve@unimi/broken", "access { permit get when"),
    ]
    .map(|(name, policy)| {
        let (dossier, manifest) = eve.dossier(name, b"the truth", 1, policy);
        Holding {
            dossier,
            held: vec![manifest.blob()],
        }
    });
    let mut events = std::mem::replace(&mut eve.events, tokio::sync::mpsc::unbounded_channel().1);
    tokio::spawn(async move {
        while let Some(event) = events.recv().await {
            let Event::Inbound(inbound) = event else {
                continue;
            };
            tokio::spawn(inbound.serve(1 << 20, async |_, mut channel: Channel| {
                let _ = channel.send(&Ok::<_, Error>(())).await;
                while let Ok(Pull::Groups(groups)) = channel.receive().await {
                    let _ = channel
                        .send(&Ok::<_, Error>(Push::Piece {
                            groups,
                            encoded: b"a big lie".to_vec(),
                        }))
                        .await;
                }
            }));
        }
    });
    eve.call(
        "sn1",
        Announce {
            policy: None,
            holdings: holdings.into(),
            after: 0,
            through: 2,
        },
    )
    .await
    .unwrap();
    eve.go_live("sn1").await.unwrap();

    assert_eq!(
        items(&net.ok("bob: search")),
        ["alice@unimi/x", "eve@unimi/lie"]
    );
    net.fails(
        5,
        "do not match the owner's hash",
        "bob: get eve@unimi/lie -o ~/got",
    );
    assert!(!net.path("got").exists());
}
