//! The ledger's parts together, as a single voter with no daemon.

use std::sync::Arc;

use futures::FutureExt;
use phera_net::{Home, Overlay, OverlayConfig, Program, Role, Settings};
use phera_wire::Identity;
use tokio_util::task::AbortOnDropHandle;

use super::client::Ledger;
use super::leader::Leader;
use super::replica::Replica;
use crate::peers::Links;
use crate::state::fixture::TestNetwork;

#[tokio::test(flavor = "multi_thread")]
async fn a_lone_voter_answers_and_the_end_of_its_raft_is_noticed() {
    let (folder, net, settings) = (
        tempfile::tempdir().unwrap(),
        TestNetwork::new(),
        Settings::default(),
    );
    let home = Home::new(Program::Supernode, Some(folder.path())).unwrap();
    let config = OverlayConfig {
        role: Role::Visitor,
        listen: Vec::new(),
        settings: &settings,
    };
    let (overlay, _events) = Overlay::start(&Identity::generate(), config).await.unwrap();
    let state = net.into_shared(&home.database_path());

    Replica::create(&home, true).unwrap();
    let replica = Replica::open(&home, state.me(), overlay.clone(), 1000).await;
    let replica = Arc::new(replica.unwrap());
    let leader = Arc::new(Leader::new(state.clone(), replica.clone()));
    let _leading = AbortOnDropHandle::new(tokio::spawn(leader.clone().run()));
    let links = Arc::new(Links::new(overlay.clone()));
    let ledger = Ledger::new(state, links, overlay, replica.clone(), leader);

    replica
        .metrics()
        .wait_for(|it| it.state.is_leader())
        .await
        .unwrap();
    assert_eq!(ledger.report().await.unwrap().voters, ["sn1@a"]);
    assert!(replica.stopped().now_or_never().is_none());

    replica.group.shutdown().await.unwrap();
    let cause = replica.stopped().now_or_never().expect("Raft has ended");
    assert!(cause.message.contains("Raft has stopped"), "{cause}");
}
