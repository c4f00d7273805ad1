//! What the state accepts and refuses, and what it keeps across a restart.

use std::time::Duration;

use phera_wire::message::{Announce, Cursor};
use phera_wire::*;

use super::fixture::{DAY, TestNetwork, TestPeer, assert_refused};
use super::invitations::{Invitation, InviteTerms};

use super::model::Effect;

const OPEN: &str = "access { permit get }";

fn name(text: &str) -> ItemName {
    text.parse().unwrap()
}

fn is_live(net: &TestNetwork, node: &TestPeer) -> bool {
    net.state
        .nodes()
        .get(node.key)
        .is_some_and(|it| it.is_live())
}

fn suspension(
    net: &TestNetwork,
    signer: &TestPeer,
    of: &TestPeer,
    serial: u64,
    is_suspended: bool,
) -> Notice {
    let news = News::Credential {
        member: of.name.clone(),
        is_suspended,
    };
    Notice::Bulletin(BulletinNotice {
        bulletin: signer.sign(&Bulletin {
            serial,
            issued: net.now,
            news,
        }),
        issuer: net
            .state
            .trust()
            .listing(signer.key)
            .map(|it| it.certificate),
    })
}

fn schema(net: &TestNetwork, signer: &TestPeer, owner: &TestPeer) -> (Digest, Notice) {
    let bundle = Bundle {
        root: "a.xsd".into(),
        files: [("a.xsd".into(), b"<schema/>".to_vec().into())].into(),
    };
    let notice = SchemaNotice {
        bundle: signer.sign(&bundle),
        owner: net.member(owner).chain().clone(),
    };
    (bundle.digest(), Notice::Schema(notice))
}

#[test]
fn a_forged_notice_of_any_kind_is_refused_and_leaves_no_trace() {
    let mut net = TestNetwork::new();
    let (alice, eve) = (net.enrol("alice@a", &[]), net.stranger("eve@a"));
    let mut listing = net.listing(&net.stranger("sn3@c"), 1);
    let charter = listing
        .certificate
        .charter
        .already_checked(Checked::SignedHere)
        .unwrap();
    listing.certificate.charter = eve.sign(&charter);
    let mut credential = net.credential(&net.sn1, &eve, &[], 1);
    credential.credential = eve.sign(
        &credential
            .credential
            .already_checked(Checked::SignedHere)
            .unwrap(),
    );
    let mut dossier = net.item(&alice, "x", 1, OPEN, 1).dossier;
    dossier.record = eve.sign(&dossier.record.already_checked(Checked::SignedHere).unwrap());
    let mut altered = codec::encode(&net.attachment(&alice, net.sn2.key));
    *altered.last_mut().unwrap() ^= 1;

    let head = net.state.notices().head();
    net.state.take_journal();
    net.state.take_effects();
    for forged in [
        Notice::Supernode(listing),
        Notice::Member(credential),
        Notice::Item(dossier),
        Notice::Attachment(codec::decode(&altered).unwrap()),
        net.revocation(&eve, &alice, Extent::Node),
        net.network_policy(&net.sn1, 1, ""),
        suspension(&net, &eve, &alice, 1, true),
        schema(&net, &eve, &alice).1,
    ] {
        assert_eq!(
            net.learn(forged.clone()).map_err(|it| it.kind),
            Err(ErrorKind::Denied),
            "{forged:?}"
        );
    }
    assert_eq!(net.state.notices().head(), head);
    assert!(net.state.take_journal().is_empty());
    assert_eq!(net.state.take_effects(), []);
}

#[test]
fn a_genuine_notice_of_any_kind_is_logged_once() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let attachment = net.attachment(&alice, net.sn2.key);
    for notice in [
        Notice::Supernode(net.listing(&net.stranger("sn3@c"), 1)),
        Notice::Member(net.credential(&net.sn2, &net.stranger("bob@b"), &[], 1)),
        Notice::Item(net.item(&alice, "x", 1, OPEN, 1).dossier),
        Notice::Attachment(attachment),
        net.network_policy(&net.root, 1, ""),
        suspension(&net, &net.sn1, &alice, 1, true),
        schema(&net, &alice, &alice).1,
        net.revocation(&net.sn1, &alice, Extent::Node),
    ] {
        let before = net.state.notices().head();
        net.learn(notice.clone()).unwrap();
        let page = net.state.notices().page(before, |_| true);
        assert_eq!(page.notices, std::slice::from_ref(&notice));
        net.learn(notice).unwrap();
        assert_eq!(net.state.notices().head(), page.cursor);
    }
}

#[test]
fn a_supernode_speaks_only_for_its_own_organisation() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    for notice in [
        Notice::Member(net.credential(&net.sn2, &net.stranger("eve@a"), &[], 1)),
        net.revocation(&net.sn2, &alice, Extent::Node),
        suspension(&net, &net.sn2, &alice, 1, true),
    ] {
        assert_refused(net.learn(notice), "vouch");
    }
    let dismissal = net.revocation(&net.sn2, &net.sn1, Extent::Supernode);
    assert_refused(net.learn(dismissal), "only the root key");
    net.attach(&alice).unwrap();
}

#[test]
fn the_newer_of_two_notices_stands_in_either_order() {
    for order in [[1, 2], [2, 1]] {
        let mut net = TestNetwork::new();
        let (alice, bob, sn3) = (
            net.enrol("alice@a", &[]),
            net.stranger("bob@b"),
            net.stranger("sn3@c"),
        );
        for serial in order {
            let attachment = Attachment {
                supernode: net.sn2.key,
                serial,
            };
            for notice in [
                Notice::Supernode(net.listing(&sn3, serial)),
                Notice::Member(net.credential(&net.sn2, &bob, &[], serial)),
                Notice::Item(net.item(&alice, "x", serial, OPEN, 1).dossier),
                Notice::Attachment(alice.sign(&attachment)),
                net.network_policy(&net.root, serial, ""),
                suspension(&net, &net.sn1, &alice, serial, serial == 2),
            ] {
                net.learn(notice).unwrap();
            }
        }
        let (state, trust) = (&net.state, net.state.trust());
        let serials = [
            trust.known_supernode(sn3.key).unwrap().serial,
            net.member(&bob).serial,
            state.item(&name("alice@a/x")).unwrap().revision(),
            state.attachment(alice.key).unwrap().serial,
            trust.policy_version(),
        ];
        assert_eq!(serials, [2; 5], "{order:?}");
        assert!(trust.is_suspended(&alice.name));
    }
}

#[test]
fn a_revoked_node_is_forgotten_told_why_and_kept_out() {
    let mut net = TestNetwork::new();
    let (alice, host) = (net.node("alice@a", &[], ""), net.node("host@a", &[], ""));
    let item = net.item(&alice, "x", 1, OPEN, 1);
    net.hold(&host, &item).unwrap();
    net.state.take_effects();

    let revocation = net.revocation(&net.sn1, &host, Extent::Node);
    net.learn(revocation.clone()).unwrap();
    let effects = net.state.take_effects();
    assert!(effects.contains(&Effect::Membership(host.key, false)));
    assert!(effects.contains(&Effect::Review(name("alice@a/x"))));
    assert_eq!(net.state.take_expelled(), [host.key]);
    assert!(net.state.nodes().get(host.key).is_none());
    assert_eq!(net.state.content().len(), 0);
    assert_refused(net.attach(&host), "revoked");

    let told = net
        .state
        .updates(host.key, Cursor::default(), usize::MAX)
        .unwrap();
    assert_eq!(
        told.notices,
        [Notice::Supernode(net.listing(&net.sn1, 1)), revocation]
    );
    assert!(is_live(&net, &alice));
}

#[test]
fn a_revocation_holds_against_a_credential_that_arrives_later() {
    let mut net = TestNetwork::new();
    let bob = net.stranger("bob@b");
    net.revoke(&bob);
    net.learn(Notice::Member(net.credential(&net.sn2, &bob, &[], 9)))
        .unwrap();
    assert_refused(net.attach(&bob), "revoked");
}

#[test]
fn revoking_a_supernode_expels_its_members_and_retiring_it_does_not() {
    for (extent, stays) in [(Extent::Retirement, true), (Extent::Supernode, false)] {
        let mut net = TestNetwork::new();
        let (alice, bob) = (net.node("alice@a", &[], ""), net.node("bob@b", &[], ""));
        net.learn(net.revocation(&net.root, &net.sn2, extent))
            .unwrap();
        assert_eq!([is_live(&net, &alice), is_live(&net, &bob)], [true, stays]);
    }
}

#[test]
fn a_node_attaches_only_as_itself_and_to_this_supernode() {
    let mut net = TestNetwork::new();
    let (alice, eve) = (net.enrol("alice@a", &[]), net.enrol("eve@a", &[]));
    let mut attach = net.attach_request(&alice);
    assert_refused(
        net.state
            .attach(eve.key, &attach, ReleaseInfo::current(), net.now),
        "another key",
    );
    attach.attachment = net.attachment(&alice, net.sn2.key);
    assert_refused(
        net.state
            .attach(alice.key, &attach, ReleaseInfo::current(), net.now),
        "another supernode",
    );
    assert_refused(net.heartbeat(&alice), "not attached");
    net.attach(&alice).unwrap();

    net.state.limits.nodes = 1;
    assert_refused(net.attach(&eve), "max_nodes");
    net.now = net.now + DAY;
    assert_refused(net.attach(&alice), "expired");
}

#[test]
fn a_node_is_not_live_until_it_has_read_the_notices() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    net.attach(&alice).unwrap();
    // Being sent a page is not enough. Asking for what follows shows that it has taken effect.
    let page = net
        .state
        .updates(alice.key, Cursor::default(), usize::MAX)
        .unwrap();
    assert!(net.heartbeat(&alice).unwrap().behind);
    assert!(!is_live(&net, &alice) && net.state.attachment(alice.key).is_none());

    net.state
        .updates(alice.key, page.cursor, usize::MAX)
        .unwrap();
    assert!(!net.heartbeat(&alice).unwrap().behind);
    assert!(is_live(&net, &alice));
    assert_eq!(
        net.state.attachment(alice.key).unwrap().supernode,
        net.sn1.key
    );
}

#[test]
fn a_silent_node_keeps_its_holdings_until_it_attaches_elsewhere() {
    let mut net = TestNetwork::new();
    let alice = net.node("alice@a", &[], "");
    net.hold(&alice, &net.item(&alice, "x", 1, OPEN, 0))
        .unwrap();
    net.state
        .sweep(net.now + Duration::from_secs(7), |_, _, _| true);
    assert!(is_live(&net, &alice));
    net.state
        .sweep(net.now + Duration::from_secs(8), |_, _, _| true);
    assert!(!is_live(&net, &alice) && net.state.holds(alice.key, &name("alice@a/x")));

    let moved = net.attachment(&alice, net.sn2.key);
    net.learn(Notice::Attachment(moved)).unwrap();
    assert!(net.state.item(&name("alice@a/x")).is_none());
}

#[test]
fn neither_a_record_nor_a_node_policy_can_be_rolled_back() {
    let mut net = TestNetwork::new();
    let alice = net.node("alice@a", &[], "");
    net.hold(&alice, &net.item(&alice, "x", 2, "", 0)).unwrap();
    assert_refused(
        net.hold(&alice, &net.item(&alice, "x", 1, OPEN, 0)),
        "rolled back",
    );
    net.set_policy(&alice, 3, "serving { deny }").unwrap();
    assert_refused(net.set_policy(&alice, 2, ""), "rolled back");
}

#[test]
fn a_node_announces_only_its_own_or_placed_items_in_order_and_within_its_cap() {
    let mut net = TestNetwork::new();
    let (alice, host) = (net.node("alice@a", &[], ""), net.node("host@a", &[], ""));
    assert_refused(
        net.hold(&host, &net.item(&alice, "x", 1, OPEN, 0)),
        "has not placed",
    );
    net.hold(&host, &net.item(&alice, "x", 2, OPEN, 1)).unwrap();

    let skipping = Announce {
        policy: None,
        holdings: Vec::new(),
        after: 99,
        through: 100,
    };
    assert_refused(
        net.state.announce(host.key, &skipping, net.now),
        "missed earlier changes",
    );

    net.state.limits.items_per_node = 1;
    assert_refused(
        net.hold(&host, &net.item(&alice, "y", 1, OPEN, 1)),
        "max_items",
    );
    net.hold(&host, &net.item(&alice, "x", 3, OPEN, 1)).unwrap();
}

#[test]
fn a_node_is_held_to_its_rate_of_requests() {
    let mut net = TestNetwork::new();
    net.state.limits.requests_per_second = 2;
    let alice = net.node("alice@a", &[], "");
    let node = net.state.nodes().get(alice.key).unwrap();
    let spend = |millis| {
        node.spend_request(net.now + Duration::from_millis(millis))
            .is_ok()
    };
    assert_eq!(
        [0, 0, 0, 500, 500].map(spend),
        [true, true, false, true, false]
    );
}

#[test]
fn a_node_reads_and_is_poked_for_only_what_concerns_it() {
    let mut net = TestNetwork::new();
    let [alice, host, other] = ["alice@a", "host@a", "other@a"].map(|it| net.node(it, &[], ""));
    net.hold(&host, &net.item(&alice, "x", 1, OPEN, 1)).unwrap();
    let start = net.state.notices().head();
    let tightened = Notice::Item(net.item(&alice, "x", 2, "", 1).dossier);
    let amended = Notice::Member(net.credential(&net.sn1, &alice, &["level=2"], 2));
    for notice in [
        tightened.clone(),
        amended.clone(),
        schema(&net, &alice, &alice).1,
    ] {
        net.learn(notice).unwrap();
    }
    let behind = [&alice, &host, &other].map(|it| net.heartbeat(it).unwrap().behind);
    assert_eq!(behind, [true, true, false]);

    let for_all = net.network_policy(&net.root, 1, "");
    net.learn(for_all.clone()).unwrap();
    assert!(net.heartbeat(&other).unwrap().behind);
    let stranger = net.stranger("eve@a");
    let mut read = |node: &TestPeer| {
        net.state
            .updates(node.key, start, usize::MAX)
            .map(|it| it.notices)
    };
    assert_eq!(read(&alice), Ok(vec![amended, for_all.clone()]));
    assert_eq!(read(&host), Ok(vec![tightened, for_all.clone()]));
    assert_eq!(read(&other), Ok(vec![for_all]));
    assert_refused(read(&stranger), "only members");
}

#[test]
fn reopening_the_database_gives_the_same_state_with_every_node_absent() {
    let mut net = TestNetwork::new();
    let [alice, host, gone] = ["alice@a", "host@b", "gone@a"].map(|it| net.node(it, &[], ""));
    net.hold(&alice, &net.item(&alice, "private", 1, "", 0))
        .unwrap();
    net.hold(&host, &net.item(&alice, "placed", 4, OPEN, 1))
        .unwrap();
    net.hold(&gone, &net.item(&gone, "x", 1, OPEN, 0)).unwrap();
    net.set_policy(&host, 7, "serving { deny }").unwrap();
    net.revoke(&gone);
    let (digest, bundle) = schema(&net, &alice, &alice);
    for notice in [
        bundle,
        net.network_policy(&net.root, 3, ""),
        suspension(&net, &net.sn1, &alice, 1, true),
    ] {
        net.learn(notice).unwrap();
    }
    let terms = InviteTerms::Node(net.member(&alice).profile.clone());
    let invitation = Invitation {
        name: alice.name.clone(),
        terms,
        expires: net.now + DAY,
        used_by: None,
    };
    net.state.put_invitation(Key([7; 32]), invitation);

    let earlier = net.reopen();

    let [before, after] =
        [&earlier, &net.state].map(|it| it.notices().page(Cursor::default(), |_| true));
    assert_eq!(before.notices.len(), after.notices.len());
    assert!(before.notices.iter().all(|it| after.notices.contains(it)));
    assert!(net.state.take_journal().is_empty());
    assert!(net.state.holds(alice.key, &name("alice@a/private")));
    assert!(net.state.holds(host.key, &name("alice@a/placed")));
    assert_eq!(net.state.content().len(), 2);
    assert!(net.state.notices().schema(digest).is_some());
    assert!(net.state.trust().is_suspended(&alice.name));
    assert_eq!(net.state.invited_profiles(net.now).count(), 1);
    assert_eq!(net.state.nodes().live().count(), 0);

    assert_refused(net.attach(&gone), "revoked");
    assert_eq!(net.attach(&host).unwrap().announced, 3);
    assert_refused(net.set_policy(&host, 6, ""), "rolled back");
}

#[test]
fn an_item_is_reviewed_once_a_host_that_failed_to_copy_it_may_try_again() {
    let mut net = TestNetwork::new();
    let (host, item) = (net.node("host@a", &[], ""), name("alice@a/x"));
    let failure = super::FailedCopy {
        revision: 1,
        until: net.now + Duration::from_secs(2),
        reason: "the disk is full".into(),
    };
    net.state.end_copy(host.key, &item, Some(failure));
    let reviews = [(); 3].map(|()| {
        net.now = net.now + Duration::from_secs(1);
        net.heartbeat(&host).unwrap();
        net.state
            .take_effects()
            .contains(&Effect::Review(item.clone()))
    });
    assert_eq!(reviews, [false, true, false]);
}
