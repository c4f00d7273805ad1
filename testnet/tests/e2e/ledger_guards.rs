//! What a member that keeps none of the protocol's rules cannot do to the ledger.

use phera_net::CALL_TIMEOUT;
use phera_wire::ErrorKind::{BadInput, Denied, Stale};
use phera_wire::message::{
    Answer, Fetch, FetchPart, FindPart, HostChoice, Locate, Part, Pull, Purpose, Push, Question,
    Render, Stage,
};
use phera_wire::{Grant, Leg, Signed};

use crate::PAIR;
use crate::rogue::{Rogue, assert_refused, key_of, last_push};
use crate::support::Net;

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_cannot_get_around_the_ledger() {
    let net = Net::new(PAIR);
    net.publish(
        "alice",
        "x",
        100_000,
        "access { permit get limit 1 MB per day by subject }",
    );
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let unrecorded = eve.fetch(&eve.grant("alice@unimi/x", "alice"), "sn1");
    assert_refused(
        eve.call("alice", unrecorded).await,
        Stale,
        "needs the ledger",
    );

    // She opens a use for one group, and tries to take more, and to take it twice.
    eve.attach("sn1").await;
    let stage = Stage::Opening {
        leg: Leg {
            usage: [1; 16],
            id: [2; 16],
            bytes: 16_384,
        },
        acceptances: Vec::new(),
        rendition: None,
    };
    let locate = Locate {
        item: "alice@unimi/x".parse().unwrap(),
        version: None,
        purpose: Purpose::Get,
        hosts: HostChoice::Only(key_of(&net, "alice")),
        stage,
    };
    let mut grants = Vec::new();
    for _ in 0..2 {
        let Answer::Located(Some(finding)) = eve
            .call("sn1", eve.inquiry("sn1", Question::Locate(locate.clone())))
            .await
            .unwrap()
            .answer
        else {
            panic!()
        };
        grants.extend(finding.offers[0].grant.clone());
    }
    assert_eq!(
        net.ok("alice: usage")["meters"][0]["used"],
        16_384,
        "a retried request counts once"
    );
    let fetch = |grant: &Signed<Grant>| Fetch {
        grant: grant.clone(),
        passport: eve.chain(),
        as_host: None,
    };
    let ((), mut channel) = eve.converse("alice", fetch(&grants[0])).await.unwrap();
    assert_refused(
        eve.call("alice", fetch(&grants[1])).await,
        Denied,
        "already been used",
    );
    channel.send(&Pull::Groups(0..2)).await.unwrap();
    assert_refused(last_push(channel).await, Denied, "more bytes");

    let transact = phera_wire::message::Transact {
        op: phera_wire::message::Op::Walls,
        policy_version: 0,
    };
    assert_refused(
        eve.call("sn1", transact).await,
        Denied,
        "certified supernode",
    );
    assert_refused(
        eve.call("sn1", phera_wire::message::Consensus(Vec::new()))
            .await,
        Denied,
        "not a certified supernode",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grant_cannot_be_reported_against_a_cheaper_use() {
    let net = Net::new(PAIR);
    for name in ["dear", "cheap"] {
        net.publish(
            "alice",
            name,
            100_000,
            "access { permit get limit 1 MB per day by subject }",
        );
    }
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    eve.attach("sn1").await;
    for (name, id) in [("dear", 1), ("cheap", 2), ("cheap", 1)] {
        let leg = Leg {
            usage: [1; 16],
            id: [id; 16],
            bytes: 100_000,
        };
        let locate = Locate {
            item: format!("alice@unimi/{name}").parse().unwrap(),
            version: None,
            purpose: Purpose::Get,
            hosts: HostChoice::Only(key_of(&net, "alice")),
            stage: Stage::Opening {
                leg,
                acceptances: Vec::new(),
                rendition: None,
            },
        };
        eve.call("sn1", eve.inquiry("sn1", Question::Locate(locate)))
            .await
            .unwrap();
    }
    let usage = net.ok("alice: usage");
    let meters = usage["meters"].as_array().unwrap();
    let dear = meters
        .iter()
        .find(|meter| meter["item"] == "alice@unimi/dear");
    assert_eq!(
        dear.unwrap()["used"],
        100_000,
        "the first use is still on record"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grant_for_one_path_of_a_folder_opens_no_other() {
    let net = Net::new(PAIR);
    net.write("dir/a", [1; 20_000]);
    net.write("dir/b", [2; 200_000]);
    net.write(
        "policy",
        "access { permit get limit 20 KB per 36500d by subject }",
    );
    net.ok("alice: publish ~/dir --policy ~/policy");
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    eve.attach("sn1").await;
    let alice = eve.connect("alice").await;
    let ask = async |purpose, bytes, rendition| {
        let locate = Locate {
            item: "alice@unimi/dir".parse().unwrap(),
            version: None,
            purpose,
            hosts: HostChoice::Only(alice),
            stage: Stage::Opening {
                leg: Leg {
                    usage: [1; 16],
                    id: [bytes as u8; 16],
                    bytes,
                },
                acceptances: Vec::new(),
                rendition,
            },
        };
        let inquiry = eve.inquiry("sn1", Question::Locate(locate));
        let Answer::Located(Some(finding)) = eve.call("sn1", inquiry).await.unwrap().answer else {
            panic!()
        };
        let (grant, passport) = (finding.offers[0].grant.clone().unwrap(), eve.chain());
        Fetch {
            grant,
            passport,
            as_host: None,
        }
    };
    let [a, b] = ["a", "b"].map(|path| Part::Entry(path.into()));

    let rehearsed = ask(Purpose::Explain, 0, None).await;
    assert_refused(
        eve.call("alice", rehearsed.clone()).await,
        Denied,
        "another action",
    );
    let Fetch {
        grant, passport, ..
    } = rehearsed;
    let find = FindPart::new(Render { grant, passport }, a.clone());
    let found = eve.overlay.call_extended(CALL_TIMEOUT, alice, &find).await;
    let receipt = found.unwrap().unwrap().unwrap().receipt;

    // A leg for the part must not revive an unused grant for the whole, though its ids are the same.
    let whole = ask(Purpose::Get, 20_000, None).await;
    for bytes in [1, 20_000] {
        ask(Purpose::Get, bytes, Some(receipt.clone())).await;
    }
    assert_refused(eve.call("alice", whole).await, Stale, "has ended");

    let fetch = ask(Purpose::Get, 220_000, Some(receipt)).await;
    let open = async |part| {
        let call = FetchPart::new(fetch.clone(), part);
        eve.overlay
            .converse_extended(CALL_TIMEOUT, alice, &call)
            .await
    };
    assert_refused(
        eve.call("alice", fetch.clone()).await,
        Stale,
        "other policies",
    );
    assert_refused(open(b).await, Stale, "other policies");
    let ((), mut channel) = open(a).await.unwrap().unwrap();
    channel.send(&Pull::Groups(0..2)).await.unwrap();
    while !matches!(channel.receive_reply().await.unwrap(), Push::Piece { .. }) {}
    channel.send(&Pull::Groups(2..3)).await.unwrap();
    assert_refused(
        last_push(channel).await,
        BadInput,
        "outside what was granted",
    );
}
