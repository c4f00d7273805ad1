use std::time::Duration;

use phera_wire::ErrorKind::{Denied, NotFound, Stale};
use phera_wire::GrantAction::{Copy, Get, Put};
use phera_wire::audit::{Event, Kind};
use phera_wire::message::Fetch;
use phera_wire::{Grant, Identity, NetworkId, Notice, Signed};

use super::{FOR_BOB, GRANT_LIFE, LEG, Scene, fetch};
use crate::state::fixture::Who::{
    Alice, Bob, Carol, Host, Impostor, OtherSupernode, Root, Supernode,
};
use crate::state::fixture::{NOW, assert_refused, dossier, item_name, manifest, record};

#[test]
fn a_permitted_reader_gets_the_version_that_its_grant_names() {
    let scene = Scene::with(&record(Alice, 5, &[1, 2], FOR_BOB));
    let allowed = scene.get(Bob).unwrap();
    assert_eq!(allowed.manifest, manifest(Alice, 1));
    assert!(allowed.redaction.is_none() && allowed.guards.is_empty());
}

#[test]
fn a_grant_is_useless_to_another_key_at_another_host_or_for_another_action() {
    let scene = Scene::hosting("access { permit get }");
    let grant = scene.grant(Bob, Get);
    assert_refused(scene.present(Carol, &grant), Denied, "another member");
    let elsewhere = Grant {
        host: Carol.key(),
        ..grant
    };
    assert_refused(scene.present(Bob, &elsewhere), Denied, "another host");
    for action in [Put, Copy] {
        assert_refused(
            scene.present(Bob, &scene.grant(Bob, action)),
            Denied,
            "another action",
        );
    }
}

#[test]
fn a_reader_cannot_borrow_anothers_credential() {
    let scene = Scene::hosting(FOR_BOB);
    let request = Fetch {
        passport: Bob.chain(),
        ..fetch(Carol, &scene.grant(Carol, Get))
    };
    assert_refused(scene.admit(Carol, &request, None), Denied, "key");
}

#[test]
fn only_the_hosts_own_supernode_can_grant() {
    let scene = Scene::hosting(FOR_BOB);
    let grant = scene.grant(Bob, Get);
    let with = |signed| {
        scene.admit(
            Bob,
            &Fetch {
                grant: signed,
                ..fetch(Bob, &grant)
            },
            None,
        )
    };
    assert_refused(with(Bob.sign(&grant)), Denied, "not from the supernode");
    assert_refused(
        with(OtherSupernode.sign(&grant)),
        Stale,
        "not from the supernode",
    );
    let another_network = NetworkId::of(Identity::generate().key());
    let foreign = Signed::new(&grant, &Supernode.identity(), another_network);
    assert_refused(with(foreign), Denied, "bad signature");
}

#[test]
fn a_grant_expires_by_its_supernodes_clock() {
    let mut scene = Scene::hosting(FOR_BOB);
    scene.now = NOW + (GRANT_LIFE - Duration::from_secs(1));
    assert!(scene.get(Bob).is_ok());
    scene.lead_millis = 1000;
    assert_refused(scene.get(Bob), Stale, "expired");
}

#[test]
fn a_transfer_stops_when_the_readers_credential_expires() {
    let mut scene = Scene::hosting(FOR_BOB);
    let request = Fetch {
        passport: Bob.chain_until(NOW + GRANT_LIFE / 4),
        ..fetch(Bob, &scene.grant(Bob, Get))
    };
    let pass = scene.admit(Bob, &request, None).unwrap();
    assert!(scene.check(&pass).is_ok());
    scene.now = NOW + GRANT_LIFE / 2;
    assert_refused(scene.check(&pass), Denied, "expired");
}

#[test]
fn a_transfer_stops_when_any_party_is_revoked() {
    for party in [Bob, Alice, Host, Supernode] {
        let scene = Scene::hosting(FOR_BOB);
        let pass = scene.running();
        scene.node.hear([Carol.revoked_by(Root)]);
        assert!(scene.check(&pass).is_ok());
        scene.node.hear([party.revoked_by(Root)]);
        let refusal = scene.check(&pass).err();
        assert!(
            refusal.is_some_and(|it| it.message.contains("revoked")),
            "{party:?}"
        );
    }
}

#[test]
fn a_rechecking_host_refuses_what_its_supernode_should_not_have_granted() {
    let mut scene = Scene::hosting(FOR_BOB);
    assert_refused(scene.get(Carol), Denied, "access");
    scene.recheck = false;
    assert!(scene.get(Carol).is_ok());
}

#[test]
fn the_hosts_own_serving_block_holds_too() {
    let scene = Scene::hosting("access { permit get }");
    scene
        .node
        .set_policy(r#"serving { permit when subject.name == "carol" }"#);
    assert!(scene.get(Carol).is_ok());
    assert_refused(scene.get(Bob), Denied, "serving");
}

#[test]
fn the_owners_name_on_another_key_opens_nothing() {
    let scene = Scene::hosting("access { permit get when subject.name == owner.name }");
    assert!(scene.get(Alice).is_ok());
    assert_refused(scene.get(Impostor), Denied, "not the owner's key");
}

#[test]
fn a_grant_dies_with_the_policies_behind_it_even_without_a_recheck() {
    let mut scene = Scene::hosting(FOR_BOB);
    scene.recheck = false;
    let pass = scene.running();
    let newer = dossier(Alice, &record(Alice, 6, &[1], FOR_BOB));
    scene.node.hear([Notice::Item(newer)]);
    assert_refused(scene.check(&pass), Stale, "other policies");

    let pass = scene.running();
    scene.node.set_policy("serving { permit }");
    assert_refused(scene.check(&pass), Stale, "other policies");

    let mut grant = scene.grant(Bob, Get);
    grant.policies.network ^= 1;
    assert_refused(scene.present(Bob, &grant), Stale, "other policies");
}

#[test]
fn a_version_that_is_not_held_is_not_found() {
    let scene = Scene::hosting(FOR_BOB);
    let newer = dossier(Alice, &record(Alice, 6, &[1, 2], FOR_BOB));
    scene.node.hear([Notice::Item(newer)]);
    let grant = Grant {
        version: 2,
        ..scene.grant(Bob, Get)
    };
    assert_refused(scene.present(Bob, &grant), NotFound, "does not have");
    assert_refused(Scene::empty().get(Bob), NotFound, "does not have");
}

#[test]
fn a_metered_use_needs_a_record_in_the_ledger_even_without_a_recheck() {
    let mut scene = Scene::hosting("access { permit get limit 1 GB per day by subject }");
    scene.recheck = false;
    assert_refused(scene.get(Bob), Stale, "needs the ledger");
    let recorded = Grant {
        leg: Some(LEG),
        ..scene.grant(Bob, Get)
    };
    assert!(scene.present(Bob, &recorded).is_ok());
}

#[test]
fn a_renewal_carries_on_only_its_own_transfer() {
    let scene = Scene::hosting(FOR_BOB);
    let pass = scene.running();
    let renewal = Grant {
        issued: NOW + Duration::from_secs(1),
        ..scene.grant(Bob, Get)
    };
    assert!(scene.admit(Bob, &fetch(Bob, &renewal), Some(&pass)).is_ok());
    assert_refused(
        scene.admit(Bob, &fetch(Bob, &renewal), None),
        Stale,
        "another transfer",
    );
    let other_leg = Grant {
        leg: Some(LEG),
        ..renewal
    };
    assert_refused(
        scene.admit(Bob, &fetch(Bob, &other_leg), Some(&pass)),
        Stale,
        "another transfer",
    );
}

#[test]
fn only_a_member_that_may_host_the_item_may_copy_it() {
    let scene = Scene::hosting(r#"access { deny } placement { permit when host.name == "carol" }"#);
    let copy = |peer| {
        let request = Fetch {
            as_host: Some(scene.resources),
            ..fetch(peer, &scene.grant(peer, Copy))
        };
        scene.check(&scene.admit(peer, &request, None)?)
    };
    assert!(copy(Carol).is_ok() && copy(Alice).is_ok());
    assert_refused(copy(Bob), Denied, "placement");
    assert_refused(copy(Impostor), Denied, "not the owner's key");
}

#[test]
fn a_transfer_is_not_dated_before_its_grant() {
    let mut scene = Scene::hosting(FOR_BOB);
    for (lead_millis, dated) in [(-200, NOW), (200, NOW + Duration::from_millis(200))] {
        scene.lead_millis = lead_millis;
        let event = Event::new(NOW, item_name().owner(), Kind::Transfer, "");
        assert_eq!(scene.running().describe(event).when(), dated);
    }
}
