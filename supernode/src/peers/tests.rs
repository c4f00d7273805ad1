//! One supernode keeping up its link to a stand-in for another, on loopback.

use std::sync::Arc;

use phera_net::{CALL_TIMEOUT, Channel, Event, Overlay, OverlayConfig, Role, Settings};
use phera_wire::{Error, Notice};
use tokio_util::task::AbortOnDropHandle;

use super::{Links, Peers};
use crate::state::fixture::TestNetwork;

/// Whether the supernode hangs up after its first call, rather than call again. The stand-in
/// answers that call with `refusal`, or never.
async fn hangs_up_after(refusal: Option<Error>) -> bool {
    let (folder, settings) = (tempfile::tempdir().unwrap(), Settings::default());
    let config = || OverlayConfig {
        role: Role::Node,
        listen: vec!["/ip4/127.0.0.1/tcp/0".into()],
        settings: &settings,
    };
    let mut net = TestNetwork::new();
    let (overlay, _events) = Overlay::start(&net.sn1.identity, config()).await.unwrap();
    let (other, mut at_other) = Overlay::start(&net.sn2.identity, config()).await.unwrap();
    let address = other.addresses(&settings).remove(0);
    let port = address.rsplit('/').next().unwrap().parse().unwrap();
    let listing = net.listing(&net.sn2, port);
    net.learn(Notice::Supernode(listing)).unwrap();

    let links = Arc::new(Links::new(overlay.clone()));
    links.refresh(&net.state, net.now);
    let signer = net.sn1.signer.clone();
    let state = net.into_shared(&folder.path().join("state"));
    let peers = Arc::new(Peers::new(state, links, overlay, signer));
    let _linking = AbortOnDropHandle::new(tokio::spawn(peers.maintain_links()));

    let Some(Event::Inbound(call)) = at_other.recv().await else {
        panic!("no call came");
    };
    let _unanswered = match refusal {
        Some(refusal) => {
            let refuse = async |_, channel: Channel| channel.finish::<()>(&Err(refusal)).await;
            call.serve_any(1 << 16, refuse).await;
            None
        }
        None => Some(call),
    };
    let next = tokio::time::timeout(CALL_TIMEOUT, at_other.recv()).await;
    matches!(next.unwrap().unwrap(), Event::Disconnected(_))
}

#[tokio::test]
async fn a_refusal_leaves_the_connection_open() {
    assert!(!hangs_up_after(Some(Error::denied("not now"))).await);
}

#[tokio::test]
async fn a_late_answer_leaves_a_live_connection_open() {
    assert!(!hangs_up_after(None).await);
}
