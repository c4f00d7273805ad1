use std::sync::Arc;

use phera_wire::ErrorKind::{Denied, Failed, Stale};
use phera_wire::GrantAction::{Get, Place};
use phera_wire::message::Assign;
use phera_wire::{Grant, Item, ItemRecord, Result};

use super::{GRANT_LIFE, Scene};
use crate::state::fixture::Who::{Alice, Root, Supernode};
use crate::state::fixture::{NOW, SIZE, assert_refused, dossier, manifest, record};

const ANYWHERE: &str = "placement { permit }";

fn order_with(scene: &Scene, record: &ItemRecord, grant: &Grant) -> Result<Arc<Item>> {
    let assign = Assign {
        grant: Supernode.sign(grant),
        dossier: dossier(Alice, record),
    };
    Ok(scene.enforce(|it| it.accept(scene.grantor(), &assign))?.0)
}

pub(super) fn order(scene: &Scene, record: &ItemRecord) -> Result<Arc<Item>> {
    let mut grant = scene.grant(Alice, Place);
    grant.policies.item = record.revision;
    order_with(scene, record, &grant)
}

#[test]
fn an_order_is_taken_only_with_a_current_grant_for_that_version() {
    let (mut scene, wanted) = (Scene::empty(), record(Alice, 5, &[1], ANYWHERE));
    assert_eq!(order(&scene, &wanted).unwrap().revision(), 5);
    let to_get = scene.grant(Alice, Get);
    assert_refused(
        order_with(&scene, &wanted, &to_get),
        Denied,
        "another action",
    );
    let newer = record(Alice, 5, &[1, 2], ANYWHERE);
    assert_refused(order(&scene, &newer), Denied, "another item or version");
    let mut outdated = scene.grant(Alice, Place);
    outdated.policies.item = 4;
    assert_refused(
        order_with(&scene, &wanted, &outdated),
        Stale,
        "other policies",
    );
    scene.now = NOW + GRANT_LIFE;
    assert_refused(order(&scene, &wanted), Stale, "expired");
}

#[test]
fn an_order_cannot_roll_a_policy_back() {
    let scene = Scene::hosting(ANYWHERE);
    assert!(order(&scene, &record(Alice, 6, &[1], ANYWHERE)).is_ok());
    assert_refused(
        order(&scene, &record(Alice, 4, &[1], ANYWHERE)),
        Denied,
        "rolled back",
    );
}

#[test]
fn the_owner_must_want_a_replica_and_not_be_revoked() {
    let (scene, wanted) = (Scene::empty(), record(Alice, 5, &[1], ANYWHERE));
    let unwanted = ItemRecord {
        wish: None,
        ..wanted.clone()
    };
    assert_refused(order(&scene, &unwanted), Denied, "wants no replica");
    scene.node.hear([Alice.revoked_by(Root)]);
    assert_refused(order(&scene, &wanted), Denied, "revoked");
}

#[test]
fn placement_is_rechecked_and_hosting_always_holds() {
    let (mut scene, nowhere) = (Scene::empty(), record(Alice, 5, &[1], "placement { deny }"));
    assert_refused(order(&scene, &nowhere), Denied, "placement");
    scene.recheck = false;
    assert!(order(&scene, &nowhere).is_ok());
    scene
        .node
        .set_policy(r#"hosting { permit when owner.name == "carol" }"#);
    assert_refused(order(&scene, &nowhere), Denied, "hosting");
}

/// Whether version 2 fits, with so many others on their way.
fn room(scene: &Scene, coming: usize, keeps_earlier: bool) -> Result<()> {
    let item = scene
        .node
        .state
        .read()
        .item(&manifest(Alice, 1).item)
        .unwrap();
    let draft = |number| {
        item.draft(
            &Alice.sign(&manifest(Alice, number)),
            manifest(Alice, number),
        )
    };
    let coming = vec![(item.clone(), Arc::new(draft(3))); coming];
    scene.enforce(|it| it.check_room((&item, &draft(2)), &coming, keeps_earlier))
}

#[test]
fn a_version_must_fit_the_disk_perhaps_in_place_of_earlier_ones() {
    let mut scene = Scene::hosting(ANYWHERE);
    (scene.resources.used, scene.resources.free) = (SIZE, SIZE);
    assert!(room(&scene, 0, true).is_ok());
    scene.resources.free = SIZE - 1;
    assert_refused(room(&scene, 0, true), Failed, "not enough room");
    assert!(room(&scene, 0, false).is_ok());
}

#[test]
fn a_storage_limit_counts_what_is_held_and_what_is_coming() {
    let scene = Scene::hosting(ANYWHERE);
    scene
        .node
        .set_policy("hosting { permit limit 2 KB stored by owner }");
    assert!(room(&scene, 0, true).is_ok());
    assert_refused(room(&scene, 1, true), Denied, "stored");
    assert!(room(&scene, 1, false).is_ok());
}
