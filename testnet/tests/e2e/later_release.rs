//! A supernode of some later release sends notices that this one cannot read. Those that it can
//! read must still take effect.

use phera_net::{Channel, Event, Overlay, OverlayConfig, Role, Settings, read_key};
use phera_wire::message::{
    Announced, Attached, AttachedV2, Cursor, ExtendedRequest, Incoming, Load, MetV2, NoticePage,
    Pulse, Request,
};
use phera_wire::{Envelope, Error, ErrorKind, Extent, Key, Notice, Revocation, RevocationNotice};
use serde_json::Value;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

use crate::rogue::{Rogue, assert_refused, identity_of, key_of, now, sign};
use crate::support::{Net, texts};
use crate::{OPEN, PAIR};

const EPOCH: u64 = 7;

fn revocation(net: &Net, member: &str, key: Key) -> Envelope {
    let root = read_key(&net.supernode("sn1").dir().join("root.key")).unwrap();
    let claim = Revocation {
        name: member.parse().unwrap(),
        key,
        extent: Extent::Node,
    };
    Envelope::from(&Notice::Revocation(RevocationNotice {
        revocation: sign(net, &claim, &root),
        issuer: None,
    }))
}

/// A page with nothing readable, and then one that ends with the revocation of `revoked`. The
/// revocation of `spared` has a critical extension, and so must not be acted on.
fn pages(revoked: Envelope, spared: Envelope) -> Vec<Vec<Envelope>> {
    let unknown_kind = Envelope::new("weather report", &"rain");
    let garbled = Envelope::new(revoked.kind(), &[0xff_u8; 9]);
    vec![
        vec![unknown_kind.clone()],
        vec![
            unknown_kind,
            garbled,
            spared.with_critical("only on sundays", &true),
            revoked.with_ignorable("reason", &"left"),
        ],
    ]
}

/// Stops a supernode, and answers at its address with its key until the handle is dropped.
async fn replace(net: &Net, supernode: &str, pages: Vec<Vec<Envelope>>) -> AbortOnDropHandle<()> {
    let status = net.ok(&format!("{supernode}: status"));
    net.stop(supernode).unwrap();
    let config = OverlayConfig {
        role: Role::Supernode,
        listen: texts(&status["addresses"])
            .into_iter()
            .map(String::from)
            .collect(),
        settings: &Settings::default(),
    };
    let identity = identity_of(net, supernode);
    let (overlay, mut events) = Overlay::start(&identity, config).await.unwrap();
    AbortOnDropHandle::new(tokio::spawn(async move {
        let (_overlay, mut answering) = (overlay, JoinSet::new());
        while let Some(event) = events.recv().await {
            if let Event::Inbound(inbound) = event {
                let pages = pages.clone();
                answering.spawn(inbound.serve_any(1 << 20, async move |request, channel| {
                    answer(&pages, request, channel).await
                }));
            }
        }
    }))
}

async fn answer(pages: &[Vec<Envelope>], request: Incoming, channel: Channel) {
    let page_after = |cursor: Cursor| {
        let read = if cursor.epoch == EPOCH {
            cursor.position as usize
        } else {
            0
        };
        let next = pages.len().min(read + 1);
        let cursor = Cursor {
            epoch: EPOCH,
            position: next as u64,
        };
        NoticePage::new(pages[read..next].concat(), cursor, next < pages.len())
    };
    match request {
        Incoming::Extended(ExtendedRequest::AttachV2(call)) => {
            let attached = AttachedV2::new(Attached {
                announced: 0,
                policy: None,
            });
            channel.reply_to(&*call, Ok(attached)).await
        }
        Incoming::Extended(ExtendedRequest::UpdatesV2(call)) => {
            channel.reply_to(&*call, Ok(page_after(call.cursor))).await
        }
        Incoming::Extended(ExtendedRequest::MeetV2(call)) => {
            let met = MetV2::new(page_after(call.meet.cursor), 0);
            channel.reply_to(&*call, Ok(met)).await
        }
        Incoming::Released(Request::Probe(_)) => channel.finish(&Ok(Load { nodes: 0 })).await,
        Incoming::Released(Request::Announce(_)) => {
            let announced = Announced {
                refused: Vec::new(),
                unreached: Vec::new(),
            };
            channel.finish(&Ok(announced)).await
        }
        Incoming::Released(Request::Heartbeat(_)) => {
            let pulse = Pulse {
                time: now(),
                behind: false,
            };
            channel.finish(&Ok(pulse)).await
        }
        Incoming::Extended(_) => channel.refuse_unknown().await,
        _ => {
            channel
                .finish::<()>(&Err(Error::unavailable("not served here")))
                .await
        }
    }
}

fn has_skipped_notices(net: &Net, member: &str) -> bool {
    let doctor = net.run(&format!("{member}: doctor")).json;
    doctor.to_string().contains("that it cannot read")
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_supernode_acts_on_a_revocation_behind_unreadable_notices() {
    let net = Net::new(
        r#"
        supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
        node = [{ name = "alice", org = "unimi" }, { name = "eve", org = "unimi" }]
        "#,
    );
    assert!(!has_skipped_notices(&net, "sn1"));
    let [eve, alice] =
        ["eve", "alice"].map(|name| revocation(&net, &format!("{name}@unimi"), key_of(&net, name)));
    let _later = replace(&net, "sn2", pages(eve, alice)).await;

    let is_revoked = |member: &Value| member["status"] == "revoked";
    let listed = net.until("sn1: members", |listed| is_revoked(&listed["members"][1]));
    assert!(!is_revoked(&listed["members"][0]), "{listed:#}");
    net.fails(4, "revoked", "eve: search");
    assert!(has_skipped_notices(&net, "sn1"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_acts_on_a_revocation_behind_unreadable_notices() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 100, OPEN);
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    let dan = Rogue::member(&net, "sn1: invite dan").await;
    let fetch = async |reader: &Rogue<'_>| {
        let grant = reader.grant("alice@unimi/x", "alice");
        reader.call("alice", reader.fetch(&grant, "sn1")).await
    };
    fetch(&eve).await.unwrap();
    assert!(!has_skipped_notices(&net, "alice"));

    let pages = pages(
        revocation(&net, "eve@unimi", eve.identity.key()),
        revocation(&net, "dan@unimi", dan.identity.key()),
    );
    // A node that starts reads its supernode's notices before it reports itself attached.
    net.stop("alice").unwrap();
    let _later = replace(&net, "sn1", pages).await;
    net.start("alice").unwrap();
    net.until("alice: status", |status| status["supernode"].is_string());
    assert!(has_skipped_notices(&net, "alice"));

    assert_refused(fetch(&eve).await, ErrorKind::Denied, "revoked");
    fetch(&dan).await.unwrap();
}
