//! What strangers and greedy members cannot make a daemon carry, read or keep.

use futures::future::join_all;
use phera_net::{Channel, Event, Role};
use phera_wire::ErrorKind::{BadInput, Denied, Stale, Unavailable};
use phera_wire::message::{Answer, Ask, Poke, Probe, Pull, Question, Request, Search};
use phera_wire::{Identity, codec};
use tokio::io::AsyncWriteExt;

use crate::rogue::{Rogue, assert_refused, identity_of, key_of, last_push};
use crate::support::{Net, items, texts};
use crate::{OPEN, PAIR, consortium};

#[tokio::test(flavor = "multi_thread")]
async fn an_uncertified_peer_is_kept_off_the_gossip_and_the_relay() {
    let net = consortium("");
    net.publish("h1", "x", 10, OPEN);
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let mut listener = Rogue::new(&net, eve.identity.clone(), Role::Supernode).await;
    listener
        .overlay
        .set_supernodes(["sn1", "sn2"].map(|name| key_of(&net, name)).into());
    for supernode in ["sn1", "sn2"] {
        listener.call(supernode, Probe).await.unwrap();
    }
    let search = || {
        Question::Search(Search {
            limit: 10,
            ..Search::default()
        })
    };
    listener
        .overlay
        .publish(codec::encode(&eve.inquiry("sn1", search())))
        .await;
    assert_eq!(net.ok("sn2: status")["queries"]["by_gossip"], 0);
    net.until("sn2: status", |status| {
        net.ok("bob: search");
        status["queries"]["by_gossip"].as_u64() > Some(2)
    });
    assert!(listener.overlay.gossipers().await.is_empty());
    assert!(
        std::iter::from_fn(|| listener.events.try_recv().ok())
            .all(|event| !matches!(event, Event::Gossip(_)))
    );

    assert_refused(
        eve.call("sn2", Ask(eve.inquiry("sn2", search()))).await,
        Denied,
        "certified supernode",
    );
    assert_refused(eve.call("sn2", Poke).await, Denied, "certified supernode");
    assert_refused(eve.call("h1", Poke).await, Denied, "manages this node");
    assert_refused(
        eve.call("sn2", eve.inquiry("sn2", search())).await,
        Stale,
        "not attached",
    );
    // A certified supernode cannot look around in a member's name.
    let sn1 = Rogue::new(&net, identity_of(&net, "sn1"), Role::Visitor).await;
    let in_her_name = phera_wire::message::Inquiry {
        asker: Some(eve.chain()),
        ..sn1.inquiry("sn1", search())
    };
    assert_refused(
        sn1.call("sn2", Ask(in_her_name)).await,
        Denied,
        "another key",
    );

    let relay: Vec<_> = texts(&net.ok("sn2: status")["addresses"])
        .into_iter()
        .map(String::from)
        .collect();
    let circuit = phera_net::address::through_relay(key_of(&net, "sn2"), &relay);
    let stranger = Rogue::new(&net, Identity::generate(), Role::Visitor).await;
    assert_refused(
        stranger
            .overlay
            .reserve(stranger.connect("sn2").await, &relay)
            .await,
        Unavailable,
        "does not relay",
    );
    assert!(
        stranger
            .overlay
            .connect(key_of(&net, "h1"), &circuit)
            .await
            .is_err()
    );
    eve.overlay
        .connect(key_of(&net, "h1"), &circuit)
        .await
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn oversized_truncated_and_malformed_frames_are_refused() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 100_000, OPEN);
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let framed = |body: &[u8]| [&(body.len() as u32).to_be_bytes(), body].concat();
    let probe = codec::encode(&Request::from(Probe));
    for member in ["sn1", "alice"] {
        for (sent, kind, words) in [
            (u32::MAX.to_be_bytes().to_vec(), BadInput, "larger than"),
            (
                100_000u32.to_be_bytes().to_vec(),
                BadInput,
                "larger than the 65536 bytes",
            ),
            (
                framed(&[0; 50])[..20].to_vec(),
                Unavailable,
                "middle of a frame",
            ),
            (framed(&[]), BadInput, "malformed"),
            (framed(&[200]), BadInput, "newer phera"),
            (
                framed(&[&probe[..], b"tail"].concat()),
                BadInput,
                "follow its end",
            ),
            // A signed body that claims to be exabytes long.
            (
                framed(&[&[0; 33][..], &[253], &[0xff; 8]].concat()),
                BadInput,
                "malformed",
            ),
        ] {
            let mut stream = eve
                .overlay
                .open(eve.connect(member).await)
                .await
                .unwrap()
                .into_raw();
            stream.write_all(&sent).await.unwrap();
            stream.shutdown().await.unwrap();
            assert_refused(
                Channel::new(stream).receive_reply::<()>().await,
                kind,
                words,
            );
        }
    }
    for groups in [3..3, 0..65, 6..8, u32::MAX - 1..u32::MAX] {
        let ((), mut channel) = eve
            .converse(
                "alice",
                eve.fetch(&eve.grant("alice@unimi/x", "alice"), "sn1"),
            )
            .await
            .unwrap();
        channel.send(&Pull::Groups(groups)).await.unwrap();
        assert_refused(last_push(channel).await, BadInput, "range");
    }
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_member_can_make_grow_has_a_cap() {
    let net = Net::new(&format!(
        "settings = {{ max_items = 2, max_transfers = 4, max_requests_per_second = 5 }}\n{PAIR}"
    ));
    ["a", "b"]
        .iter()
        .for_each(|name| drop(net.publish("alice", name, 10, OPEN)));
    net.fails(1, "max_items", "alice: publish ~/source --name c");
    net.fails(
        2,
        "attributes take more",
        &format!("alice: publish ~/source --attr long={}", "x".repeat(9000)),
    );

    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let fetch = eve.fetch(&eve.grant("alice@unimi/a", "alice"), "sn1");
    let _open = [
        eve.converse("alice", fetch.clone()).await.unwrap(),
        eve.converse("alice", fetch.clone()).await.unwrap(),
    ];
    assert_refused(
        eve.call("alice", fetch).await,
        Unavailable,
        "as many transfers",
    );

    eve.attach("sn1").await;
    let search = |words| {
        eve.overlay.call(
            key_of(&net, "sn1"),
            eve.inquiry(
                "sn1",
                Question::Search(Search {
                    words,
                    ..Search::default()
                }),
            ),
        )
    };
    assert_refused(search(vec!["x".repeat(5000)]).await, BadInput, "at most");
    let flood = join_all((0..100).map(|_| search(Vec::new()))).await;
    assert!(flood.iter().any(
        |answer| matches!(answer, Ok(gathered) if matches!(gathered.answer, Answer::Hits { .. }))
    ));
    assert_refused(
        flood.into_iter().collect::<Result<Vec<_>, _>>(),
        Unavailable,
        "slow down",
    );
    assert_eq!(items(&net.ok("bob: search")).len(), 2);
}
