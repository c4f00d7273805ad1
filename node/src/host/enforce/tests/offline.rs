use std::time::Duration;

use phera_wire::ErrorKind::{Denied, NotFound, Unavailable};
use phera_wire::message::{Fetch, Visit};
use phera_wire::{Notice, OfflineTable, Permissions, Result};

use super::{GRANT_LIFE, Scene};
use crate::host::enforce::pass::Pass;
use crate::state::fixture::Who::{self, Alice, Bob, Carol, Host, Root, Supernode};
use crate::state::fixture::{NOW, assert_refused, dossier, item_name, record};

const OPEN: &str = "access { permit get } offline { permit }";
const TABLE_LIFE: Duration = Duration::from_secs(3600);

/// A host with no supernode in reach, whose table lists Bob for the item.
pub(super) fn cut_off(mut scene: Scene) -> Scene {
    let signed = Supernode.sign(&OfflineTable {
        host: Host.key(),
        issued: NOW,
        expires: NOW + TABLE_LIFE,
        items: vec![item_name()],
        permissions: Permissions::Cards([(Bob.key(), [0].into_iter().collect())].into()),
    });
    let state = &scene.node.state;
    let table = state.read().read_table(&signed).unwrap();
    state.learn(|state| state.table = Some(table));
    scene.serves_offline = true;
    scene
}

/// Asks the host for a grant, and then starts a get with it.
pub(super) fn visit(scene: &Scene, reader: Who) -> Result<Pass> {
    let visit = Visit {
        item: item_name(),
        version: None,
        passport: reader.chain(),
        acting: Default::default(),
        renewing: None,
    };
    scene.enforce(|it| {
        let visitor = it.identify_visitor(reader.key(), &visit)?;
        let (grant, _) = it.grant_offline(&visitor, &visit, GRANT_LIFE)?;
        let fetch = Fetch {
            grant: Host.sign(&grant),
            passport: reader.chain(),
            as_host: None,
        };
        let pass = it.admit(None, reader.key(), &fetch, None)?;
        it.check(&pass).map(|_| pass)
    })
}

#[test]
fn only_a_listed_reader_is_served() {
    let scene = cut_off(Scene::hosting(OPEN));
    assert!(visit(&scene, Bob).unwrap().is_offline());
    assert_refused(visit(&scene, Carol), NotFound, "does not exist, or");
}

#[test]
fn nothing_is_served_offline_once_a_supernode_is_in_reach() {
    let mut scene = cut_off(Scene::hosting(OPEN));
    let pass = visit(&scene, Bob).unwrap();
    scene.serves_offline = false;
    assert_refused(scene.check(&pass), Denied, "no supernode in reach");
    assert_refused(visit(&scene, Bob), Denied, "no supernode in reach");
}

#[test]
fn the_table_must_be_there_current_and_from_a_supernode_in_service() {
    let mut without = Scene::hosting(OPEN);
    without.serves_offline = true;
    assert_refused(visit(&without, Bob), Unavailable, "no offline table");

    let mut scene = cut_off(Scene::hosting(OPEN));
    scene.now = NOW + TABLE_LIFE;
    assert_refused(visit(&scene, Bob), Denied, "table expired");
    scene.now = phera_wire::Time::from_millis(NOW.millis() - 24 * 3_600_000);
    assert!(visit(&scene, Bob).is_err_and(|it| it.message.contains("clock")));
    scene.now = NOW;
    scene.node.hear([Supernode.revoked_by(Root)]);
    assert_refused(visit(&scene, Bob), Denied, "revoked");
}

#[test]
fn the_table_does_not_outrank_a_revocation_or_a_tighter_policy() {
    let scene = cut_off(Scene::hosting(OPEN));
    scene.node.hear([Bob.revoked_by(Root)]);
    assert_refused(visit(&scene, Bob), Denied, "revoked");

    let mut scene = cut_off(Scene::hosting(OPEN));
    scene.recheck = false;
    let closed = record(Alice, 6, &[1], "access { deny } offline { permit }");
    scene.node.hear([Notice::Item(dossier(Alice, &closed))]);
    assert_refused(visit(&scene, Bob), NotFound, "does not exist, or");
}

#[test]
fn the_owner_must_allow_serving_offline() {
    let scene = cut_off(Scene::hosting("access { permit get } offline { deny }"));
    assert_refused(visit(&scene, Bob), Denied, "offline");
}

#[test]
fn a_metered_use_or_a_view_is_not_served_offline() {
    let metered = "access { permit get limit 1 GB per day by subject } offline { permit }";
    assert_refused(
        visit(&cut_off(Scene::hosting(metered)), Bob),
        Denied,
        "needs the ledger",
    );
    let redacted = super::views::document("offline { permit }");
    assert_refused(visit(&cut_off(redacted), Bob), Denied, "only a view");
}
