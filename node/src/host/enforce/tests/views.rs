use phera_wire::ErrorKind::{Denied, Stale};
use phera_wire::GrantAction::{Get, Render};
use phera_wire::{Cover, Digest, Grant, ItemRecord, message};

use super::Scene;
use crate::state::fixture::Who::{Alice, Bob, Carol, Supernode};
use crate::state::fixture::{NOW, assert_refused, item_name, record};

/// The host has a document that Carol may see whole, and others only in part.
pub(super) fn document(more_policy: &str) -> Scene {
    let policy = format!(
        r#"access {{ permit get, put }} view {{ hide element secret unless subject.name == "carol" }} {more_policy}"#
    );
    Scene::with(&ItemRecord {
        cover: Some(Alice.sign(&Cover { item: item_name() })),
        shared: true,
        ..record(Alice, 5, &[1], &policy)
    })
}

/// What a supernode would work out for Bob.
fn bobs_redaction(scene: &Scene) -> Digest {
    let state = scene.node.state.read();
    let (item, trust) = (state.item(&item_name()).unwrap(), &state.trust);
    let bob = trust
        .subject(&trust.verify_chain(&Bob.chain()).unwrap(), &[])
        .unwrap();
    let (version, host) = (item.latest().unwrap(), state.me.attributes());
    let request = item.request(trust.roles(), phera_policy::Action::Get, version, host, NOW);
    item.redaction(&bob.asks(request)).unwrap().digest()
}

#[test]
fn each_reader_gets_the_view_that_the_rules_give_it() {
    let scene = document("");
    assert!(scene.get(Carol).unwrap().redaction.is_none());
    let grant = Grant {
        veil: Some(bobs_redaction(&scene)),
        ..scene.grant(Bob, Get)
    };
    let redaction = scene.present(Bob, &grant).unwrap().redaction.unwrap();
    assert!(redaction.hidden[0].to_string().contains("secret"));
}

#[test]
fn a_supernode_cannot_grant_the_original_or_another_view_even_without_a_recheck() {
    let mut scene = document("");
    scene.recheck = false;
    assert_refused(scene.get(Bob), Stale, "other policies");
    let another = Grant {
        veil: Some(Digest([7; 32])),
        ..scene.grant(Bob, Get)
    };
    assert_refused(scene.present(Bob, &another), Stale, "other policies");
}

#[test]
fn a_grant_to_make_a_view_and_a_grant_to_get_it_are_not_interchangeable() {
    let scene = document("");
    let grant = |action| Grant {
        veil: Some(bobs_redaction(&scene)),
        ..scene.grant(Bob, action)
    };
    let render = |action| {
        let request = message::Render {
            grant: Supernode.sign(&grant(action)),
            passport: Bob.chain(),
        };
        scene.check(&scene.enforce(|it| it.admit_render(scene.grantor(), Bob.key(), &request))?)
    };
    assert!(render(Render).unwrap().redaction.is_some());
    assert_refused(render(Get), Denied, "another action");
    assert_refused(scene.present(Bob, &grant(Render)), Denied, "another action");
}
