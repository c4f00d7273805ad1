//! Each check is shown a sound network, and then one with a planted violation.

use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::chaos::model::cast::Who::{self, *};
use crate::chaos::model::cast::{CardId, Dataset, ItemId, Marker, Org, Party, Shape};
use crate::chaos::model::content::{RANGE, document, part};
use crate::chaos::model::reference::Model;
use crate::chaos::model::step::{
    Asker, CardEvent, Extent, Medium, Query, Read, Rules, Share, Step,
};

const DOC: ItemId = ItemId {
    owner: Ann,
    shape: Shape::Doc,
};
const DIR: ItemId = ItemId {
    owner: Ann,
    shape: Shape::Dir,
};
const OLD: Marker = Marker(1);
const NEW: Marker = Marker(3);

/// Bob and Cy read, Bob writes, and Di hosts.
fn rules() -> Rules {
    Rules {
        readers: [Bob, Cy].into(),
        writers: [Bob].into(),
        hosts: [Di].into(),
        ..Rules::default()
    }
}

fn publish(item: ItemId, marker: Marker, rules: Rules) -> Step {
    Step::Publish {
        item,
        marker,
        rules: Some(rules),
        dataset: None,
        index: None,
    }
}

fn publish_into(item: ItemId, marker: Marker, dataset: Dataset) -> Step {
    Step::Publish {
        item,
        marker,
        rules: Some(rules()),
        dataset: Some(dataset),
        index: None,
    }
}

fn get(who: Who, item: ItemId) -> Step {
    Step::Get(Read::plain(who, item))
}

fn after(steps: &[Step]) -> Model {
    let mut model = Model::new(false);
    for step in steps {
        assert!(model.allows(step), "{step:?}");
        model.imagine(step);
    }
    model
}

fn done(json: Value) -> Reply {
    Reply {
        json,
        ..Reply::default()
    }
}

fn exit(code: i32) -> Reply {
    Reply {
        code,
        ..Reply::default()
    }
}

fn got(version: u64, text: String) -> Reply {
    Reply {
        files: [(String::new(), text)].into(),
        ..done(json!({ "version": version }))
    }
}

fn checks(found: Vec<Breach>) -> Vec<Check> {
    let distinct: BTreeSet<_> = found.iter().map(|breach| breach.check).collect();
    distinct.into_iter().collect()
}

#[track_caller]
fn assert_tells_apart(model: &Model, step: &Step, sound: Reply, planted: Reply, check: Check) {
    assert!(model.allows(step));
    assert_eq!(checks(on_reply(model, step, &sound)), []);
    assert_eq!(checks(on_reply(model, step, &planted)), [check]);
}

fn disks(model: &Model, sightings: &[(Who, &str, Marker)]) -> Vec<Check> {
    let mut disks: Disks = Who::all()
        .filter(|who| model.is_active(*who))
        .map(|who| (who, Vec::new()))
        .collect();
    for &(who, path, marker) in sightings {
        disks.get_mut(&who).unwrap().push(Sighting {
            path: path.into(),
            marker,
        });
    }
    checks(on_disks(model, &disks))
}

#[test]
fn a_get_is_judged_in_both_directions() {
    let model = after(&[publish(DOC, OLD, rules())]);
    let bytes = || got(1, document(OLD));
    assert_tells_apart(&model, &get(Di, DOC), exit(3), bytes(), Check::Permission);
    assert_tells_apart(&model, &get(Di, DOC), exit(3), exit(4), Check::Sight);
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        bytes(),
        exit(4),
        Check::Availability,
    );
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        bytes(),
        exit(5),
        Check::Availability,
    );
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        bytes(),
        got(1, document(OLD) + " "),
        Check::Content,
    );
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        bytes(),
        got(2, document(OLD)),
        Check::Numbering,
    );
}

#[test]
fn a_get_may_fail_only_while_no_holder_runs() {
    let model = after(&[publish(DOC, OLD, rules()), Step::Stop(Ann)]);
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        exit(5),
        exit(1),
        Check::Availability,
    );
    let model = after(&[
        publish(DOC, OLD, rules()),
        Step::Place(DOC, 1),
        Step::Stop(Ann),
    ]);
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        got(1, document(OLD)),
        exit(5),
        Check::Availability,
    );
}

#[test]
fn an_older_version_does_not_pass_for_the_newest() {
    let model = after(&[publish(DOC, OLD, rules()), Step::Put(Bob, DOC, NEW)]);
    assert_tells_apart(
        &model,
        &get(Cy, DOC),
        got(2, document(NEW)),
        got(1, document(OLD)),
        Check::Durability,
    );
}

#[test]
fn a_view_must_lack_the_hidden_part() {
    let model = after(&[publish(
        DOC,
        OLD,
        Rules {
            view: true,
            ..rules()
        },
    )]);
    assert_tells_apart(
        &model,
        &get(Cy, DOC),
        got(1, part(OLD, 'a')),
        got(1, document(OLD)),
        Check::Permission,
    );
}

#[test]
fn a_dataset_walls_the_versions_from_before_it() {
    let mut steps = vec![
        publish(DOC, OLD, rules()),
        publish_into(DOC, NEW, Dataset::Left),
    ];
    steps.extend([publish_into(DIR, Marker(5), Dataset::Right), get(Bob, DIR)]);
    let old = Step::Get(Read {
        version: Some(OLD),
        ..Read::plain(Bob, DOC)
    });
    assert_tells_apart(
        &after(&steps),
        &old,
        exit(4),
        got(1, document(OLD)),
        Check::Permission,
    );

    let walls = |granted| done(json!({ "subjects": { "bob@a": { "granted": granted } } }));
    let ask = Step::Ask(Sn1.into(), Query::Walls, DOC);
    assert_tells_apart(
        &after(&steps),
        &ask,
        walls(json!(["right"])),
        walls(json!([])),
        Check::Walls,
    );
}

#[test]
fn getting_one_file_does_not_excuse_a_stale_put() {
    let one_file = Step::Get(Read {
        extent: Extent::OneFile,
        ..Read::plain(Bob, DIR)
    });
    let model = after(&[
        publish(DIR, OLD, rules()),
        get(Bob, DIR),
        publish(DIR, NEW, rules()),
        one_file,
    ]);
    let conflict = Reply {
        json: json!({ "error": { "kind": "conflict" } }),
        ..exit(5)
    };
    assert_tells_apart(
        &model,
        &Step::Put(Bob, DIR, Marker(5)),
        conflict,
        done(json!({ "version": 3 })),
        Check::Permission,
    );
}

#[test]
fn a_node_that_went_back_gives_out_no_number_twice() {
    let model = after(&[
        Step::Save(Ann, Medium::Snapshot),
        publish(DOC, OLD, rules()),
        Step::GoBack(Ann),
    ]);
    let numbered = |version| done(json!({ "version": version }));
    assert_tells_apart(
        &model,
        &publish(DOC, NEW, rules()),
        numbered(2),
        numbered(1),
        Check::Numbering,
    );
}

#[test]
fn unreached_names_the_hosts_that_are_down_and_nobody_else() {
    let model = after(&[
        publish(DOC, OLD, rules()),
        Step::Place(DOC, 1),
        Step::Stop(Di),
        Step::Stop(Cy),
    ]);
    let named = |members| done(json!({ "unreached": members }));
    for planted in [json!([]), json!(["di@c", "bob@a"]), json!(["di@c", "cy@b"])] {
        assert_tells_apart(
            &model,
            &Step::SetRules(DOC, rules()),
            named(json!(["di@c"])),
            named(planted),
            Check::Unreached,
        );
    }
}

#[test]
fn a_resumed_get_is_one_use_of_its_size() {
    let metered = Rules {
        uses: Some(9),
        bytes: Some(9_000_000),
        credit: true,
        ..rules()
    };
    let model = after(&[
        publish(DIR, OLD, metered),
        Step::Interrupt(Read::plain(Bob, DIR)),
        get(Bob, DIR),
    ]);
    let usage = |uses: u64, bytes: u64, credit: u64| {
        let meter = |unit, used| json!({ "item": "ann@a/dir", "group": "bob@a", "unit": unit, "used": used });
        let credit = json!({ "author": "ann@a", "of": "bob@a", "value": credit });
        done(
            json!({ "meters": [meter("uses", uses), meter("bytes", bytes)], "attributes": [credit] }),
        )
    };
    let (ask, size) = (
        Step::Ask(Bob.into(), Query::Usage, DIR),
        2 * OLD.part_size(),
    );
    for planted in [
        usage(2, size, 1),
        usage(0, size, 1),
        usage(1, size + 16_384, 1),
        usage(1, size / 2, 1),
        usage(1, size, 0),
    ] {
        assert_tells_apart(&model, &ask, usage(1, size, 1), planted, Check::Meters);
    }
}

#[test]
fn one_file_of_a_folder_costs_no_more_than_its_size() {
    let one_file = Step::Get(Read {
        extent: Extent::OneFile,
        ..Read::plain(Bob, DIR)
    });
    let model = after(&[
        publish(
            DIR,
            OLD,
            Rules {
                bytes: Some(9_000_000),
                ..rules()
            },
        ),
        one_file,
    ]);
    let usage = |used: u64| {
        done(
            json!({ "meters": [{ "item": "ann@a/dir", "group": "bob@a", "unit": "bytes", "used": used }] }),
        )
    };
    let (ask, size) = (Step::Ask(Bob.into(), Query::Usage, DIR), OLD.part_size());
    assert_tells_apart(
        &model,
        &ask,
        usage(size),
        usage(size + 16_384),
        Check::Meters,
    );
}

#[test]
fn each_use_has_one_permit_and_one_end_which_a_new_member_is_not_shown() {
    let trail = |kinds: &[&str]| {
        let event = |(time, kind)| json!({ "time": time, "kind": kind, "item": "ann@a/doc", "subject": "bob@a", "action": "get" });
        done(json!({ "events": Vec::from_iter(kinds.iter().enumerate().map(event)) }))
    };
    let (mut steps, ask) = (
        vec![publish(DOC, OLD, rules()), get(Bob, DOC)],
        Step::Ask(Ann.into(), Query::Audit, DOC),
    );
    for planted in [&["grant"][..], &["end"], &["grant", "grant", "end"]] {
        assert_tells_apart(
            &after(&steps),
            &ask,
            trail(&["grant", "end"]),
            trail(planted),
            Check::Audit,
        );
    }
    steps.extend([Step::Revoke(Ann), Step::ReuseName(Ann)]);
    assert_tells_apart(
        &after(&steps),
        &ask,
        trail(&[]),
        trail(&["grant", "end"]),
        Check::Audit,
    );
}

#[test]
fn terms_follow_a_member_to_a_new_key_but_not_a_name_to_a_new_member() {
    let accept = Step::Get(Read {
        accept: true,
        ..Read::plain(Bob, DOC)
    });
    let before = [
        publish(
            DOC,
            OLD,
            Rules {
                terms: true,
                ..rules()
            },
        ),
        accept,
        Step::Revoke(Bob),
    ];
    let then = |step| after(&[&before[..], &[step]].concat());
    let bytes = || got(1, document(OLD));
    assert_tells_apart(
        &then(Step::Rekey(Bob)),
        &get(Bob, DOC),
        bytes(),
        exit(4),
        Check::Availability,
    );
    assert_tells_apart(
        &then(Step::ReuseName(Bob)),
        &get(Bob, DOC),
        exit(4),
        bytes(),
        Check::Permission,
    );
}

#[test]
fn a_card_works_while_it_is_lent_and_stays_lost_after_a_restore() {
    let card = CardId {
        org: Org::A,
        spare: true,
    };
    let mut steps = vec![
        publish(DOC, OLD, rules()),
        Step::Card(card, CardEvent::Create),
        Step::Card(card, CardEvent::Lend(Bob)),
    ];
    let by_card = Step::Get(Read {
        asker: Asker {
            card: Some(card),
            ..Di.into()
        },
        ..Read::plain(Di, DOC)
    });
    let bytes = || got(1, document(OLD));
    assert_tells_apart(
        &after(&steps),
        &by_card,
        bytes(),
        exit(4),
        Check::Availability,
    );
    assert_tells_apart(
        &after(&steps),
        &get(Bob, DOC),
        exit(4),
        bytes(),
        Check::Permission,
    );
    steps.extend([
        Step::Save(Sn1, Medium::Backup),
        Step::Card(card, CardEvent::Lost),
        Step::GoBack(Sn1),
    ]);
    assert_tells_apart(
        &after(&steps),
        &by_card,
        exit(4),
        bytes(),
        Check::Permission,
    );
}

#[test]
fn a_clock_that_is_put_right_refills_no_quota() {
    let once = Rules {
        uses: Some(1),
        ..rules()
    };
    let model = after(&[
        publish(DOC, OLD, once),
        get(Bob, DOC),
        Step::Clocks(5),
        Step::Clocks(0),
    ]);
    assert_tells_apart(
        &model,
        &get(Bob, DOC),
        exit(4),
        got(1, document(OLD)),
        Check::Permission,
    );
}

#[test]
fn a_search_and_a_listing_agree_with_the_model() {
    let model = after(&[publish(DOC, OLD, rules())]);
    let (listed, empty) = (
        || done(json!({ "items": [{ "item": "ann@a/doc", "versions": [1] }] })),
        || done(json!({})),
    );
    let ask = |who: Who, query| Step::Ask(who.into(), query, DOC);
    assert_tells_apart(
        &model,
        &ask(Di, Query::Search),
        empty(),
        listed(),
        Check::Sight,
    );
    assert_tells_apart(
        &model,
        &ask(Bob, Query::Search),
        listed(),
        empty(),
        Check::Availability,
    );
    assert_tells_apart(
        &model,
        &ask(Ann, Query::Ls),
        listed(),
        empty(),
        Check::Answers,
    );
}

#[test]
fn a_marker_lies_only_where_it_may_and_wherever_it_must() {
    let model = after(&[publish(DOC, OLD, rules()), Step::Place(DOC, 1)]);
    let (owner, replica) = ((Ann, "store/blobs/x", OLD), (Di, "store/blobs/x", OLD));
    assert_eq!(disks(&model, &[owner, replica]), []);
    for (who, path) in [
        (Cy, "store/blobs/x"),
        (Bob, "scratch/x"),
        (Bob, "partial/x"),
        (Sn1, "supernode.redb"),
    ] {
        assert_eq!(
            disks(&model, &[owner, replica, (who, path, OLD)]),
            [Check::Disk],
            "{who} {path}"
        );
    }
    assert_eq!(disks(&model, &[owner]), [Check::Replicas]);
    assert_eq!(disks(&model, &[replica]), [Check::Durability]);
}

#[test]
fn a_put_that_a_host_acknowledged_outlives_its_owners_key() {
    let mut steps = vec![
        publish(DOC, OLD, rules()),
        Step::Place(DOC, 1),
        Step::Stop(Ann),
    ];
    steps.extend([Step::Put(Bob, DOC, NEW), Step::Revoke(Ann)]);
    let model = after(&steps);
    assert_eq!(disks(&model, &[(Di, "store/blobs/x", NEW)]), []);
    assert_eq!(disks(&model, &[]), [Check::Durability]);
}

#[test]
fn partial_bytes_go_with_the_permission() {
    let (read, partial) = (Read::plain(Bob, DOC), (Bob, "partial/x", OLD));
    let model = after(&[publish(DOC, OLD, rules()), Step::Interrupt(read)]);
    assert_eq!(disks(&model, &[(Ann, "store/blobs/x", OLD), partial]), []);
    let model = after(&[
        publish(DOC, OLD, rules()),
        Step::Withdraw(read, Box::new(Step::Remove(DOC, None))),
    ]);
    assert_eq!(disks(&model, &[]), []);
    assert_eq!(disks(&model, &[partial]), [Check::Disk]);
}

#[test]
fn a_get_does_not_outlast_its_withdrawal() {
    let ended = |reply, seconds| checks(on_withdrawal(&reply, Duration::from_secs(seconds)));
    assert_eq!(ended(exit(4), 1), []);
    assert_eq!(ended(got(1, document(OLD)), 9), [Check::Withdrawal]);
}

#[test]
fn a_clone_must_be_reported() {
    let doctor = |status| {
        done(json!({ "checks": [{ "status": status, "found": "another daemon has this key" }] }))
    };
    assert_eq!(checks(on_clone(&[doctor("ok"), doctor("failed")])), []);
    assert_eq!(
        checks(on_clone(&[doctor("ok"), doctor("ok")])),
        [Check::Clone]
    );
}

#[test]
fn a_daemon_neither_panics_nor_ends_unasked() {
    let model = after(&[Step::Stop(Di)]);
    assert_eq!(checks(on_daemon(&model, Di, false, "stopped")), []);
    assert_eq!(checks(on_daemon(&model, Ann, false, "")), [Check::Liveness]);
    assert_eq!(
        checks(on_daemon(&model, Ann, true, "thread 'main' panicked")),
        [Check::Liveness]
    );
}

const WITH_DI: Share = Share {
    with: Party::Member(Di),
    staff: false,
    put: false,
    brief: true,
};

#[test]
fn a_share_opens_an_item_until_it_ends_and_access_says_so() {
    let shared = [publish(DOC, OLD, rules()), Step::Share(DOC, WITH_DI)];
    let (model, bytes) = (after(&shared), || got(1, document(OLD)));
    assert_tells_apart(&model, &get(Di, DOC), bytes(), exit(3), Check::Availability);
    for end in [Step::Unshare(DOC, WITH_DI.with), Step::Clocks(5)] {
        let model = after(&[&shared[..], &[end]].concat());
        assert_tells_apart(&model, &get(Di, DOC), exit(3), bytes(), Check::Permission);
    }

    let reach =
        |actions: &[&str]| done(json!({ "items": [{ "item": "ann@a/doc", "actions": actions }] }));
    let ask = Step::Ask(Ann.into(), Query::AccessOf(Di), DOC);
    for wrong in [&[][..], &["list", "get", "put"]] {
        assert_tells_apart(
            &model,
            &ask,
            reach(&["list", "get"]),
            reach(wrong),
            Check::Answers,
        );
    }
    let still = Reply {
        json: json!({ "still": [{ "rule": "read" }] }),
        ..exit(6)
    };
    let unshare = |who| Step::Unshare(DOC, Party::Member(who));
    assert_tells_apart(&model, &unshare(Cy), still.clone(), exit(0), Check::Answers);
    assert_tells_apart(&model, &unshare(Di), exit(0), still, Check::Answers);
}

#[test]
fn names_are_shown_only_to_whom_ls_would_answer_and_cost_nothing() {
    let once = Rules {
        uses: Some(1),
        terms: true,
        ..rules()
    };
    let indexed = Step::Publish {
        item: DIR,
        marker: OLD,
        rules: Some(once),
        dataset: None,
        index: Some(true),
    };
    let read = |extent, accept| {
        Step::Get(Read {
            extent,
            accept,
            ..Read::plain(Cy, DIR)
        })
    };
    let entries =
        ["a", "b"].map(|it| json!({ "path": it, "kind": "file", "size": OLD.part_size() }));
    let listing = || done(json!({ "version": 1, "entries": entries }));
    let search = Step::Ask(Cy.into(), Query::SearchFiles, DIR);
    let hit = || done(json!({ "items": [{ "item": "ann@a/dir", "paths": ["b"] }] }));

    let model = after(std::slice::from_ref(&indexed));
    assert_tells_apart(
        &model,
        &read(Extent::Names, false),
        exit(4),
        listing(),
        Check::Permission,
    );
    assert_tells_apart(&model, &search, exit(0), hit(), Check::Sight);

    let model = after(&[indexed.clone(), read(Extent::Names, true)]);
    let (range, whole) = (read(Extent::Range, false), part(OLD, 'a'));
    assert_tells_apart(
        &model,
        &range,
        got(1, whole[RANGE].into()),
        got(1, whole),
        Check::Content,
    );

    let model = after(&[indexed, read(Extent::Range, true)]);
    assert_tells_apart(
        &model,
        &read(Extent::Names, false),
        listing(),
        exit(4),
        Check::Availability,
    );
    assert_tells_apart(&model, &search, hit(), exit(0), Check::Availability);
}
