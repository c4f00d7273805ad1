use phera_wire::ErrorKind::{Denied, Unavailable};
use phera_wire::GrantAction::Put;
use phera_wire::message::Upload;
use phera_wire::{Attrs, Grant, ItemRecord, Manifest, Result};

use super::{LEG, Scene};
use crate::state::fixture::Who::{self, Alice, Bob, Carol, Root, Supernode};
use crate::state::fixture::{SIZE, assert_refused, manifest, record};

const BOB_WRITES: &str = r#"access { permit get, put when subject.name == "bob" }"#;

pub(super) fn shared(policy: &str) -> Scene {
    Scene::with(&ItemRecord {
        shared: true,
        ..record(Alice, 5, &[1], policy)
    })
}

/// A put of version 2, with a grant, after `alter` has had its way with the manifest.
fn put_altered(scene: &Scene, writer: Who, alter: impl FnOnce(&mut Manifest)) -> Result<Manifest> {
    let grant = Grant {
        version: 2,
        leg: Some(LEG),
        ..scene.grant(writer, Put)
    };
    let mut manifest = Manifest {
        writer: Some(writer.name()),
        ..manifest(Alice, 2)
    };
    alter(&mut manifest);
    let upload = Upload {
        grant: Supernode.sign(&grant),
        passport: writer.chain(),
        manifest: writer.sign(&manifest),
    };
    Ok(scene
        .enforce(|it| it.admit_upload(scene.grantor(), writer.key(), &upload))?
        .1)
}

pub(super) fn put(scene: &Scene, writer: Who) -> Result<Manifest> {
    put_altered(scene, writer, |_| ())
}

#[test]
fn the_owners_policy_decides_who_writes_even_without_a_recheck() {
    let mut scene = shared(BOB_WRITES);
    scene.recheck = false;
    assert_eq!(put(&scene, Bob).unwrap().version, 2);
    assert_refused(put(&scene, Carol), Denied, "access");
    scene.node.hear([Bob.revoked_by(Root)]);
    assert_refused(put(&scene, Bob), Denied, "revoked");
}

#[test]
fn a_put_needs_a_shared_item_that_the_host_holds() {
    assert_refused(
        put(&Scene::hosting(BOB_WRITES), Bob),
        Denied,
        "only its owner",
    );
    assert_refused(put(&Scene::empty(), Bob), Unavailable, "does not have");
}

#[test]
fn a_put_must_match_its_grant_and_change_only_the_bytes() {
    let scene = shared(BOB_WRITES);
    let put = |alter: fn(&mut Manifest)| put_altered(&scene, Bob, alter);
    assert_refused(
        put(|it| it.version = 3),
        Denied,
        "another item, version or size",
    );
    assert_refused(
        put(|it| it.size = SIZE + 1),
        Denied,
        "another item, version or size",
    );
    assert_refused(
        put(|it| it.writer = Some(Carol.name())),
        Denied,
        "name its writer",
    );
    let relabel = |it: &mut Manifest| it.attrs = Attrs::from_pairs(["public=true"]).unwrap();
    assert_refused(put(relabel), Denied, "keep the item's attributes");
}

#[test]
fn a_host_takes_no_put_that_its_hosting_block_refuses() {
    let scene = shared(BOB_WRITES);
    scene
        .node
        .set_policy("hosting { permit when item.size < 10 }");
    assert_refused(put(&scene, Bob), Denied, "hosting");
}

#[test]
fn whoever_sees_only_a_view_may_not_overwrite_the_rest() {
    let scene = super::views::document("");
    assert!(put(&scene, Carol).is_ok());
    assert_refused(put(&scene, Bob), Denied, "you see only part of it");
}
