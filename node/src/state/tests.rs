//! The node's state, with no daemon and no network.

use futures::FutureExt;
use phera_wire::{Error, ErrorKind, NodePolicy, Notice};

use super::capacity::Capacity;
use super::fixture::Who::{self, Alice, Bob, Host, Impostor, Root};
use super::fixture::{
    SIZE, TestNode, assert_refused, dossier, item_name, manifest, policy, record,
};
use super::holdings::Row;
use super::node::State;
use super::shared::Edit;
use crate::store::Reason;

const OPEN: &str = "access { permit get }";

fn news(owner: Who, revision: u64, versions: &[u64]) -> Notice {
    Notice::Item(dossier(owner, &record(owner, revision, versions, OPEN)))
}

fn revision(state: &State) -> Option<u64> {
    state.item(&item_name()).map(|item| item.revision())
}

fn has_files(node: &TestNode, version: u64) -> bool {
    node.store.seems_whole(&manifest(Alice, version))
}

fn holding(who: Who, versions: &[u64]) -> TestNode {
    let node = TestNode::new(who);
    node.hold(&record(Alice, 5, versions, OPEN));
    node
}

#[test]
fn an_edit_survives_a_restart_and_wakes_those_who_wait() {
    let node = TestNode::new(Host);
    let changes = node.state.changes();
    node.hold(&record(Alice, 5, &[1, 2], OPEN));
    assert!(changes.has_changed().unwrap());
    assert!(
        node.state
            .signals()
            .edited
            .raised()
            .now_or_never()
            .is_some()
    );
    let state = node.reloaded();
    assert!(state.holds(&manifest(Alice, 2)));
    assert_eq!(state.holdings.bytes_for_others(), 2 * SIZE);
}

#[test]
fn a_refused_edit_changes_nothing() {
    let node = holding(Host, &[1]);
    let changes = node.state.changes();
    let refused = node
        .state
        .give_up(&item_name(), Reason::ClearedByUser, |_| {
            Err(Error::stale("it has changed"))
        });
    assert_refused(refused, ErrorKind::Stale, "it has changed");
    assert!(node.state.read().holds(&manifest(Alice, 1)) && has_files(&node, 1));
    assert!(!changes.has_changed().unwrap());
}

#[test]
fn a_version_that_its_owner_drops_is_deleted() {
    let node = holding(Host, &[1, 2]);
    node.hear([news(Alice, 6, &[2])]);
    assert_eq!([1, 2].map(|it| has_files(&node, it)), [false, true]);
    let name = manifest(Alice, 1).blob().0.to_string();
    assert!(!node.store.incoming().may_be_only_copy(&name));
    assert_eq!(node.state.read().holdings.bytes_for_others(), SIZE);
}

#[test]
fn a_version_that_another_key_drops_is_pinned() {
    let node = holding(Host, &[1]);
    let usurping = dossier(Impostor, &record(Impostor, 6, &[], OPEN));
    let item = node.state.read().trust.verify_item(&usurping).unwrap();
    node.state
        .edit(|_| Ok(Edit::of(Row::new(item, &[]))))
        .unwrap();
    let state = node.reloaded();
    assert!(has_files(&node, 1) && !state.holds(&manifest(Alice, 1)));
    assert_eq!(state.pinned.bytes(), SIZE);
}

#[test]
fn a_record_is_never_rolled_back() {
    let node = holding(Host, &[1]);
    node.hear([news(Alice, 4, &[1])]);
    assert_eq!(revision(&node.state.read()), Some(5));
    node.hear([news(Alice, 8, &[1]), news(Alice, 7, &[1])]);
    assert_eq!(revision(&node.reloaded()), Some(8));
}

#[test]
fn a_forged_record_is_ignored() {
    let node = holding(Host, &[1]);
    let mut forged = dossier(Bob, &record(Alice, 6, &[], OPEN));
    forged.owner = Alice.chain();
    node.hear([Notice::Item(forged)]);
    assert_eq!(revision(&node.state.read()), Some(5));
    assert!(has_files(&node, 1));
}

#[test]
fn an_owner_keeps_its_item_when_another_key_takes_its_name() {
    let node = holding(Alice, &[1]);
    node.hear([Alice.revoked_by(Root), news(Impostor, 9, &[])]);
    assert!(node.state.read().own_item(&item_name()).is_ok() && has_files(&node, 1));
}

#[test]
fn an_unknown_item_is_learnt_only_by_its_owner() {
    let (host, owner) = (TestNode::new(Host), TestNode::new(Alice));
    host.hear([news(Alice, 5, &[1])]);
    owner.hear([news(Alice, 5, &[1])]);
    assert_eq!(revision(&host.state.read()), None);
    assert_eq!(owner.state.read().missing_versions().len(), 1);
    assert!(
        owner
            .state
            .signals()
            .version_missing
            .raised()
            .now_or_never()
            .is_some()
    );
}

#[test]
fn a_bad_notice_does_not_hold_back_a_revocation_after_it() {
    let node = TestNode::new(Host);
    node.hear([
        Alice.revoked_by(Bob),
        Notice::Member(Bob.chain()),
        Bob.revoked_by(Root),
    ]);
    let state = node.reloaded();
    let is_revoked = |who: Who| {
        let member = state.trust.verify_chain(&who.chain()).unwrap();
        state.trust.check_not_revoked(&member).is_err()
    };
    assert_eq!([Alice, Bob].map(is_revoked), [false, true]);
    assert_eq!(state.me.key, Host.key());
}

#[test]
fn a_replica_can_be_deleted_and_an_owners_copy_cannot() {
    let (host, owner) = (holding(Host, &[1]), holding(Alice, &[1]));
    let delete = |node: &TestNode| {
        node.state
            .give_up(&item_name(), Reason::ClearedByUser, |row| Ok(row.numbers()))
    };
    delete(&host).unwrap();
    assert!(!has_files(&host, 1));
    // The record stays, so that an older one cannot be passed off as new.
    assert_eq!(revision(&host.reloaded()), Some(5));
    assert_refused(delete(&owner), ErrorKind::Denied, "never trimmed");
    assert!(has_files(&owner, 1));
}

#[test]
fn only_what_changed_is_announced() {
    let node = holding(Host, &[1]);
    let (_, known) = node.state.read().holdings.changed_since(0, usize::MAX);
    assert!(
        node.state
            .read()
            .holdings
            .changed_since(known, usize::MAX)
            .0
            .is_empty()
    );
    node.hear([news(Alice, 6, &[1])]);
    node.hear([news(Alice, 7, &[1])]);
    let (holdings, through) = node.reloaded().holdings.changed_since(known, usize::MAX);
    assert_eq!((holdings.len(), through), (1, known + 2));
}

#[test]
fn a_supernodes_copy_of_the_policy_is_taken_only_if_newer_and_signed_here() {
    let node = TestNode::new(Host);
    let copy = |by: Who, version| {
        Some(by.sign(&NodePolicy {
            version,
            policy: policy(OPEN),
        }))
    };
    node.state.adopt_policy(copy(Host, 3)).unwrap();
    node.state.adopt_policy(copy(Host, 2)).unwrap();
    assert_refused(
        node.state.adopt_policy(copy(Bob, 4)),
        ErrorKind::Denied,
        "no authority",
    );
    assert_eq!(node.reloaded().policy.claim.version, 3);
}

#[test]
fn a_restored_node_signs_nothing_until_it_has_caught_up() {
    let node = holding(Alice, &[1]);
    let revise = || {
        node.records
            .revised(&node.state.read(), &item_name(), |_| Ok(()))
    };
    node.records.suspend();
    assert_refused(revise(), ErrorKind::Unavailable, "was restored");
    node.records.resume();
    assert_eq!(revise().unwrap().item.revision(), 6);
}

#[test]
fn a_host_cannot_revise_a_replica() {
    let node = holding(Host, &[1]);
    let revised = node
        .records
        .revised(&node.state.read(), &item_name(), |_| Ok(()));
    assert_refused(revised, ErrorKind::Denied, "only alice@lab can change");
}

#[test]
fn a_record_carries_the_nodes_policy_only_if_it_needs_a_block_from_it() {
    let defaults_after = |node_policy: &str| {
        let node = holding(Alice, &[1]);
        node.set_policy(node_policy);
        node.records.refresh().unwrap();
        node.reloaded()
            .item(&item_name())
            .unwrap()
            .record()
            .defaults
            .text
    };
    assert_eq!(defaults_after("access { deny }"), "");
    assert_eq!(defaults_after("placement { deny }"), "placement { deny }");
}

#[test]
fn the_oldest_versions_are_trimmed() {
    let mut record = record(Alice, 5, &[1, 2, 4, 7], OPEN);
    assert_eq!(TestNode::new(Alice).records.trim(&mut record, None), [1, 2]);
    assert_eq!(record.versions.len(), 2);
}

#[test]
fn reserved_room_counts_as_used_until_it_is_given_back() {
    let node = TestNode::new(Host);
    let item = node.hold(&record(Alice, 5, &[1], OPEN));
    let capacity = Capacity::new(&node.state, &node.store, Some(5 * SIZE));
    let next = || item.draft(&Alice.sign(&manifest(Alice, 2)), manifest(Alice, 2));

    let reservation = capacity.reserve(&item, next(), |_, _| Ok(())).unwrap();
    assert_eq!(capacity.resources().free, 3 * SIZE);
    let refused = capacity.reserve(&item, next(), |_, coming| {
        Err(Error::failed(format_args!("{} coming", coming.len())))
    });
    assert_refused(refused, ErrorKind::Failed, "1 coming");
    drop(reservation);
    assert_eq!(capacity.resources().free, 4 * SIZE);
}
