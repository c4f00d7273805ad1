//! Cursors, paging, replacement and caps. The log checks no signature, so these need few.

use phera_wire::{NetworkPolicy, PolicyText};

use super::*;
use crate::state::fixture::{TestNetwork, TestPeer, assert_refused};

/// Posts a notice of about `bytes` in the slot numbered `slot`.
fn post(log: &mut NoticeLog, net: &TestNetwork, slot: u64, bytes: usize) -> Notice {
    let policy = PolicyText {
        text: "#".repeat(bytes),
        ..PolicyText::default()
    };
    let notice = Notice::NetworkPolicy(net.root.sign(&NetworkPolicy {
        version: slot,
        policy,
    }));
    let stored = StoredNotice::Plain(Box::new(notice.clone()));
    log.post(Slot::NetworkPolicy(slot), stored, bytes);
    notice
}

fn read(log: &NoticeLog, cursor: Cursor) -> Page {
    log.page(cursor, |_| true)
}

#[test]
fn a_reader_gets_only_what_follows_its_cursor() {
    let (net, mut log) = (TestNetwork::new(), NoticeLog::new());
    let first = [9, 3].map(|slot| post(&mut log, &net, slot, 1));
    let page = read(&log, Cursor::default());
    assert_eq!((page.notices, page.more), (first.to_vec(), false));
    assert_eq!(read(&log, page.cursor).notices, []);
    let later = post(&mut log, &net, 5, 1);
    assert_eq!(read(&log, page.cursor).notices, [later]);
}

#[test]
fn a_cursor_from_another_epoch_reads_from_the_start() {
    let (net, mut before_restart, mut log) =
        (TestNetwork::new(), NoticeLog::new(), NoticeLog::new());
    post(&mut before_restart, &net, 1, 1);
    let all = [2, 1].map(|slot| post(&mut log, &net, slot, 1));
    assert_eq!(read(&log, before_restart.head()).notices, all);
}

#[test]
fn a_cursor_beyond_the_end_counts_as_the_end() {
    let (net, mut log) = (TestNetwork::new(), NoticeLog::new());
    post(&mut log, &net, 1, 1);
    let beyond = Cursor {
        position: u64::MAX,
        ..log.head()
    };
    assert_eq!(log.position_of(beyond), 1);
    assert_eq!(read(&log, beyond).cursor, log.head());
}

#[test]
fn a_replacement_removes_the_earlier_notice_and_reaches_those_who_had_read_it() {
    let (net, mut log) = (TestNetwork::new(), NoticeLog::new());
    let [_, other] = [1, 2].map(|slot| post(&mut log, &net, slot, 1));
    let cursor = log.head();
    let newer = post(&mut log, &net, 1, 2);
    assert_eq!(read(&log, cursor).notices, std::slice::from_ref(&newer));
    assert_eq!(read(&log, Cursor::default()).notices, [other, newer]);
}

#[test]
fn a_long_log_is_read_in_pages_with_nothing_lost_or_repeated() {
    let (net, mut log) = (TestNetwork::new(), NoticeLog::new());
    let all = [1, 2, 3].map(|slot| post(&mut log, &net, slot, PAGE_BYTES / 2));
    let first = read(&log, Cursor::default());
    let second = read(&log, first.cursor);
    assert!(first.more && first.notices == all[..2]);
    assert!(!second.more && second.notices == all[2..]);
    assert_eq!(second.cursor, log.head());
}

#[test]
fn unwanted_notices_take_no_room_in_a_page_and_are_passed() {
    let (net, mut log) = (TestNetwork::new(), NoticeLog::new());
    post(&mut log, &net, 1, PAGE_BYTES);
    let [wanted, _] = [2, 3].map(|slot| post(&mut log, &net, slot, 1));
    let page = log.page(Cursor::default(), |slot| *slot == Slot::NetworkPolicy(2));
    assert!(page.notices == [wanted] && !page.more);
    assert_eq!(page.cursor, log.head());
}

/// Posts an item's record as if it took `bytes`, if there is room.
fn place(
    log: &mut NoticeLog,
    net: &TestNetwork,
    owner: &TestPeer,
    path: &str,
    bytes: usize,
) -> Result<()> {
    let item = net
        .state
        .trust()
        .verify_item(&net.item(owner, path, 1, "", 1).dossier)?;
    let (slot, stored) = (Slot::Item(item.name().clone()), StoredNotice::Item(item));
    log.check_room(&slot, &stored, bytes)?;
    log.post(slot, stored, bytes);
    Ok(())
}

#[test]
fn an_owner_at_its_cap_can_still_replace_a_record_and_blocks_nobody_else() {
    let (mut net, mut log) = (TestNetwork::new(), NoticeLog::new());
    let [alice, bob] = ["alice@a", "bob@a"].map(|name| net.enrol(name, &[]));
    place(&mut log, &net, &alice, "x", ITEM_BYTES_PER_OWNER).unwrap();
    assert_refused(place(&mut log, &net, &alice, "y", 1), "used up its share");
    place(&mut log, &net, &bob, "y", 1).unwrap();
    place(&mut log, &net, &alice, "x", ITEM_BYTES_PER_OWNER - 1).unwrap();
    place(&mut log, &net, &alice, "y", 1).unwrap();
}

#[test]
fn a_supernodes_members_share_a_cap_that_blocks_neither_enrolment_nor_other_supernodes() {
    let (mut net, mut log) = (TestNetwork::new(), NoticeLog::new());
    for number in 0..ITEM_BYTES_PER_ISSUER / ITEM_BYTES_PER_OWNER {
        let owner = net.enrol(&format!("m{number}@a"), &[]);
        place(&mut log, &net, &owner, "x", ITEM_BYTES_PER_OWNER).unwrap();
    }
    let [late, foreign] = ["late@a", "bob@b"].map(|name| net.enrol(name, &[]));
    assert_refused(place(&mut log, &net, &late, "x", 1), "used up its share");
    place(&mut log, &net, &foreign, "x", 1).unwrap();

    let (slot, stored) = (
        Slot::Member(late.name.clone(), late.key),
        StoredNotice::Member(net.member(&late)),
    );
    log.check_room(&slot, &stored, MEMBER_BYTES_PER_ISSUER)
        .unwrap();
    log.post(slot, stored, MEMBER_BYTES_PER_ISSUER);
    assert_refused(log.check_room_for_members(net.sn1.key, 1), "import fewer");
    log.check_room_for_members(net.sn2.key, 1).unwrap();
}
