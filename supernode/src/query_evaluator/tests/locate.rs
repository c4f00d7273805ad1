use phera_wire::message::{Answer, Finding, HostChoice, Locate, Purpose, Question, Stage};
use phera_wire::{GrantAction, Leg, Resources};

use super::asking::{GRANT_LIFE, OPEN, ask, query};
use crate::query_evaluator::locate::PendingOp;
use crate::state::fixture::{NEEDS_A_FEATURE, TestNetwork, TestPeer};

const PUT: Purpose = Purpose::Put { size: 10, base: 1 };

/// A network in which alice has the item `x`, under this policy.
fn with_item(policy: &str) -> (TestNetwork, TestPeer) {
    let mut net = TestNetwork::new();
    let alice = net.node("alice@a", &[], "");
    net.hold(&alice, &net.item(&alice, "x", 1, policy, 1))
        .unwrap();
    (net, alice)
}

fn request(purpose: Purpose) -> Locate {
    Locate {
        item: "alice@a/x".parse().unwrap(),
        version: None,
        purpose,
        hosts: HostChoice::Except(Vec::new()),
        stage: Stage::Looking,
    }
}

fn locate_with(
    net: &TestNetwork,
    asker: &TestPeer,
    locate: Locate,
) -> (Option<Finding>, Vec<PendingOp>) {
    match ask(net, asker, &query(net, Question::Locate(locate))).unwrap() {
        (Answer::Located(finding), pending) => (finding, pending),
        _ => panic!("it was answered as another kind of question"),
    }
}

fn locate(net: &TestNetwork, asker: &TestPeer, purpose: Purpose) -> Option<Finding> {
    locate_with(net, asker, request(purpose)).0
}

/// The block that refuses at each host, or `-`.
fn refusals(finding: &Finding) -> Vec<&str> {
    let hosts = finding.hosts.iter();
    hosts
        .map(|host| host.refusal().map_or("-", |it| it.block.as_str()))
        .collect()
}

#[test]
fn a_permitted_reader_gets_a_grant_for_one_key_host_item_and_action() {
    let (mut net, alice) = with_item(OPEN);
    let bob = net.enrol("bob@b", &[]);
    let finding = locate(&net, &bob, Purpose::Get).unwrap();
    let [offer] = &finding.offers[..] else {
        panic!("{finding:?}")
    };
    let grant = offer
        .grant
        .as_ref()
        .unwrap()
        .verify(net.sn1.key, net.state.trust().network())
        .unwrap();
    assert_eq!(
        (grant.subject, grant.host, grant.action),
        (bob.key, alice.key, GrantAction::Get)
    );
    assert_eq!(
        (grant.item.to_string(), grant.version),
        ("alice@a/x".into(), 1)
    );
    assert_eq!(grant.expires, net.now + GRANT_LIFE);
    assert!(
        locate(&net, &bob, Purpose::Explain)
            .unwrap()
            .offers
            .is_empty()
    );
}

#[test]
fn a_reader_who_may_only_list_is_told_which_block_refuses() {
    let (mut net, _) = with_item("access { permit list }");
    let bob = net.enrol("bob@b", &[]);
    for purpose in [Purpose::Get, PUT] {
        let finding = locate(&net, &bob, purpose).unwrap();
        assert_eq!(refusals(&finding), ["access"]);
        assert!(finding.offers.is_empty());
    }
}

#[test]
fn a_hidden_item_is_answered_like_one_that_does_not_exist() {
    let (mut net, _) = with_item(
        r#"access { permit get when subject.org == "a" }
        placement { permit when host.org == "a" }"#,
    );
    let (bob, carol) = (net.enrol("bob@b", &[]), net.enrol("carol@a", &[]));
    let copy = Purpose::Copy(Resources::default());
    for purpose in [Purpose::Get, Purpose::Explain, PUT, copy] {
        assert!(locate(&net, &bob, purpose).is_none(), "{purpose:?}");
        assert!(locate(&net, &carol, purpose).is_some(), "{purpose:?}");
    }
    let missing_version = Locate {
        version: Some(9),
        ..request(Purpose::Get)
    };
    assert!(locate_with(&net, &bob, missing_version.clone()).0.is_none());
    assert_eq!(
        locate_with(&net, &carol, missing_version)
            .0
            .unwrap()
            .version,
        None
    );
}

#[test]
fn only_live_and_willing_hosts_are_offered() {
    let (mut net, alice) = with_item(OPEN);
    let hosts = [("closed@a", "serving { deny }"), ("open@a", "")]
        .map(|(name, text)| net.node(name, &[], text));
    for host in &hosts {
        net.hold(host, &net.item(&alice, "x", 1, OPEN, 1)).unwrap();
    }
    net.state.disconnect(alice.key, net.now);
    let bob = net.enrol("bob@b", &[]);
    let finding = locate(&net, &bob, Purpose::Get).unwrap();
    assert_eq!(refusals(&finding), ["-", "serving", "-"]);
    let offered: Vec<_> = finding.offers.iter().map(|offer| &offer.host).collect();
    assert_eq!(offered, [net.member(&hosts[1]).chain()]);
}

#[test]
fn a_tighter_policy_applies_to_the_next_request() {
    let (mut net, alice) = with_item(OPEN);
    let bob = net.enrol("bob@b", &[]);
    assert!(locate(&net, &bob, Purpose::Get).is_some());
    net.hold(&alice, &net.item(&alice, "x", 2, "", 1)).unwrap();
    assert!(locate(&net, &bob, Purpose::Get).is_none());
}

#[test]
fn a_metered_use_has_no_grant_until_the_ledger_has_recorded_it() {
    let (mut net, alice) = with_item("access { permit get\n limit 1 GB per day by subject }");
    let bob = net.enrol("bob@b", &[]);
    let (finding, pending) = locate_with(&net, &bob, request(Purpose::Get));
    assert!(finding.unwrap().offers[0].grant.is_none() && pending.is_empty());

    let leg = Leg {
        usage: [1; 16],
        id: [2; 16],
        bytes: u64::MAX,
    };
    let opening = Locate {
        hosts: HostChoice::Only(alice.key),
        stage: Stage::Opening {
            leg,
            acceptances: Vec::new(),
            rendition: None,
        },
        ..request(Purpose::Get)
    };
    let (finding, pending) = locate_with(&net, &bob, opening);
    assert!(finding.unwrap().offers[0].grant.is_none());
    let [PendingOp::Open(open, grant)] = &pending[..] else {
        panic!("no use is to be opened")
    };
    assert_eq!(
        (&open.subject, open.leg.bytes, open.is_dry_run),
        (&bob.name, 1000, false)
    );
    assert_eq!(grant.leg, Some(open.leg));
}

#[test]
fn a_host_is_offered_only_while_its_release_can_enforce_the_item() {
    let mut net = TestNetwork::new();
    let (alice, host) = (
        net.enrol("alice@a", &[]),
        net.node("host@a", &[], "hosting { permit }"),
    );
    net.hold(
        &host,
        &net.shared(net.item(&alice, "x", 1, NEEDS_A_FEATURE, 1), &alice),
    )
    .unwrap();
    let bob = net.enrol("bob@b", &[]);
    let purposes = [Purpose::Get, PUT, Purpose::Copy(Resources::default())];
    for purpose in purposes {
        assert_eq!(
            locate(&net, &bob, purpose).unwrap().offers.len(),
            1,
            "{purpose:?}"
        );
    }
    net.go_back_to_first_release(&host);
    for purpose in purposes {
        let finding = locate(&net, &bob, purpose).unwrap();
        assert!(finding.offers.is_empty(), "{purpose:?}");
        let refusal = finding.hosts[0].refusal().unwrap().to_string();
        assert!(refusal.starts_with("host@a runs phera 0.1.0"), "{refusal}");
    }
    net.hold(&host, &net.item(&alice, "x", 2, OPEN, 1)).unwrap();
    assert_eq!(locate(&net, &bob, Purpose::Get).unwrap().offers.len(), 1);
}
