//! A host has nothing to do with an item whose policies it cannot read.

use phera_wire::ErrorKind::Denied;
use phera_wire::{ItemRecord, ReleaseInfo, Result};

use super::Scene;
use super::hosting::order;
use super::offline::{cut_off, visit};
use super::writing::put;
use crate::state::fixture::Who::{Alice, Bob};
use crate::state::fixture::{assert_refused, item_name, policy, record};

const OPEN: &str = "access { permit get, put } placement { permit } offline { permit }";
const UNREADABLE: [&str; 2] = [r#"needs "from-the-future""#, "syntax { of a later release"];

/// A get, a put, an order to host and an offline get, at a host that does not recheck. The item's
/// own policy permits them all, and `defaults` is the owner's node policy, which it does not need.
fn every_use(defaults: &str) -> [Result<()>; 4] {
    let record = ItemRecord {
        shared: true,
        defaults: policy(defaults),
        ..record(Alice, 5, &[1], OPEN)
    };
    let mut scene = Scene::with(&record);
    scene.recheck = false;
    [
        scene.get(Bob).map(drop),
        put(&scene, Bob).map(drop),
        order(&scene, &record).map(drop),
        visit(&cut_off(scene), Bob).map(drop),
    ]
}

#[test]
fn a_feature_that_this_release_has_is_no_obstacle() {
    every_use(r#"needs "policy-requirements""#)
        .into_iter()
        .for_each(Result::unwrap);
}

#[test]
fn one_unreadable_policy_closes_the_item_even_without_a_recheck() {
    for outcome in UNREADABLE.into_iter().flat_map(every_use) {
        assert_refused(
            outcome,
            Denied,
            "cannot read the owner's policy; upgrade it",
        );
    }
    for own in UNREADABLE {
        let mut scene = Scene::hosting(own);
        scene.recheck = false;
        assert_refused(scene.get(Bob), Denied, "upgrade it");
    }
}

#[test]
fn a_host_that_cannot_read_its_own_policy_serves_nothing() {
    let mut scene = Scene::hosting(OPEN);
    scene.recheck = false;
    scene.node.set_policy(UNREADABLE[0]);
    assert_refused(scene.get(Bob), Denied, "its own policy");
}

#[test]
fn a_supernode_that_cannot_read_a_policy_has_no_permitted_replica_deleted() {
    let deletion = |supernode: &ReleaseInfo, rules: &str| {
        let scene = Scene::hosting(rules);
        scene.enforce(|it| it.check_deletion(supernode, &it.state.item(&item_name()).unwrap()))
    };
    let (first, current) = (ReleaseInfo::first(), ReleaseInfo::current());
    let permitted = r#"needs "policy-requirements" placement { permit }"#;
    assert_refused(deletion(first, permitted), Denied, "keeps the replica");
    deletion(current, permitted).unwrap();
    deletion(first, r#"needs "policy-requirements" placement { deny }"#).unwrap();
    deletion(first, OPEN).unwrap();
}

#[test]
fn a_supernode_that_cannot_read_the_hosts_own_policy_has_no_welcome_replica_deleted() {
    let deletion = |supernode: &ReleaseInfo, hosting: &str| {
        let scene = Scene::hosting(OPEN);
        let own = format!(r#"needs "policy-requirements" hosting {{ {hosting} }}"#);
        scene.node.set_policy(&own);
        scene.enforce(|it| it.check_deletion(supernode, &it.state.item(&item_name()).unwrap()))
    };
    let (first, current) = (ReleaseInfo::first(), ReleaseInfo::current());
    assert_refused(deletion(first, "permit"), Denied, "keeps the replica");
    deletion(first, "deny").unwrap();
    deletion(current, "permit").unwrap();
}
