//! A node whose supernode runs the first release.

use phera_net::control::Meter;
use phera_wire::ReleaseInfo;
use serde_json::{json, to_value};

use super::network::Network;
use super::transfers::ReaderSource;
use crate::service::PublishRequest;
use crate::state::fixture::policy;

const NEEDS: &str = r#"needs "policy-requirements""#;

#[tokio::test(flavor = "multi_thread")]
async fn status_shows_both_releases() {
    let net = Network::start().await;
    let status = net.alice.service().status.status();
    assert_eq!(status.release, ReleaseInfo::current().version());
    assert!(status.features.contains(&"extensible-notices".into()));
    assert_eq!(status.supernode_release.as_deref(), Some("0.1.0"));
    net.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_is_made_and_names_the_supernode_that_cannot_enforce_it() {
    let net = Network::start().await;
    let (service, lacking) = (net.alice.service(), json!(["supernode@lab"]));
    let publish = async || {
        let request = PublishRequest {
            name: "x".into(),
            ..PublishRequest::default()
        };
        let source = ReaderSource::new(&b"x"[..], None);
        let published = service
            .transfers
            .publish
            .publish(request, source, Meter::default());
        to_value(published.await.unwrap()).unwrap()
    };
    assert_eq!(publish().await["needs_upgrade"], json!([]));

    for item in [Some("x"), None] {
        let set = service.policies.set(item, policy(NEEDS)).await.unwrap();
        assert_eq!(to_value(set).unwrap()["needs_upgrade"], lacking);
        assert_eq!(service.policies.show(item).unwrap().policy, NEEDS);
    }
    let published = publish().await;
    assert_eq!(published["needs_upgrade"], lacking);
    let warning = published["upgrade_warnings"][0].as_str().unwrap();
    assert!(warning.starts_with("supernode@lab runs phera 0.1.0, which lacks"));
    net.stop().await;
}
