//! The checker passes a sound history, and finds each violation that is planted in it.

use serde_json::{Value, json};

use super::check::{Promise, check};
use super::history::{Entry, parse};

fn at(start: u64, who: &str, mut event: Value) -> Value {
    event["start"] = start.into();
    event["end"] = (start + 10).into();
    event["who"] = who.into();
    event
}

fn got(start: u64, who: &str, item: &str, hash: &str) -> Value {
    let found = json!({ "hash": hash, "size": 10 });
    let get = json!({ "event": "get", "item": item, "found": found, "version": 1, "paced_ms": 0 });
    at(start, who, get)
}

fn refused(who: &str, item: &str, code: i32, error: &str) -> Value {
    let get = json!({ "event": "get", "item": item, "paced_ms": 0, "code": code, "error": error });
    at(500, who, get)
}

fn found(start: u64, who: &str, item: &str) -> Value {
    at(start, who, json!({ "event": "search", "items": [item] }))
}

fn withdrawal(item: Option<&str>, unreached: &[&str]) -> Value {
    let event =
        json!({ "event": "withdraw", "item": item, "reader": "r2", "unreached": unreached });
    at(1000, "o", event)
}

fn write(hash: &str, version: Option<u64>) -> Value {
    let event = json!({ "event": "write", "item": "doc", "hash": hash, "version": version });
    at(200, "o", event)
}

fn with(mut entry: Value, field: &str, value: impl Into<Value>) -> Value {
    entry[field] = value.into();
    entry
}

fn holding(node: &str, versions: &[u64]) -> Value {
    json!({ "node": node, "item": "doc", "own": node == "o", "damaged": false, "versions": versions })
}

fn history(planted: &[Value], replicas: &[Value]) -> Vec<Entry> {
    let mut lines = Vec::new();
    for (item, quota, dataset) in [
        ("doc", None, None),
        ("metered", Some(20), None),
        ("left", None, Some("a")),
        ("right", None, Some("b")),
    ] {
        let readers = [format!("reads-{item}"), "r1".into(), "r2".into()];
        let terms = json!({ "event": "declare", "item": item, "readers": readers, "quota": quota, "dataset": dataset });
        let write = json!({ "event": "write", "item": item, "hash": "one", "version": 1 });
        lines.extend([at(0, "o", terms), at(0, "o", write)]);
    }
    let place = json!({ "event": "place", "item": "doc", "replicas": 1 });
    lines.extend([at(100, "o", place), refused("spy", "nil", 3, "no nil")]);
    lines.extend_from_slice(planted);
    let holdings = [&[holding("o", &[1])], replicas].concat();
    lines.push(at(20_000, "run", json!({ "event": "connected" })));
    let census = json!({ "event": "census", "holdings": holdings });
    lines.push(at(21_000, "run", census));
    for item in ["doc", "metered", "left", "right"] {
        lines.push(got(26_000, &format!("reads-{item}"), item, "one"));
    }
    lines.push(at(27_000, "run", json!({ "event": "end" })));
    let text: Vec<_> = lines.iter().map(Value::to_string).collect();
    parse(&text.join("\n")).unwrap()
}

fn rules(history: &[Entry]) -> Vec<Promise> {
    check(history).iter().map(|found| found.rule).collect()
}

#[track_caller]
fn assert_breaks(planted: &[Value], expected: &[Promise]) {
    assert_eq!(rules(&history(planted, &[holding("h", &[1])])), expected);
}

#[test]
fn a_sound_history_passes() {
    assert_breaks(
        &[got(300, "r1", "doc", "one"), found(300, "r1", "doc")],
        &[],
    );
}

#[test]
fn bytes_without_permission_are_found_even_if_the_get_failed() {
    let leak = got(300, "spy", "doc", "one");
    assert_breaks(std::slice::from_ref(&leak), &[Promise::Permission]);
    assert_breaks(&[with(leak, "code", 4)], &[Promise::Permission]);
}

#[test]
fn sight_without_permission_is_found_in_results_codes_and_words() {
    assert_breaks(&[found(300, "spy", "doc")], &[Promise::Sight]);
    assert_breaks(&[refused("spy", "doc", 4, "no doc")], &[Promise::Sight]);
    assert_breaks(
        &[refused("spy", "doc", 3, "doc is hidden")],
        &[Promise::Sight],
    );
    assert_breaks(&[refused("spy", "doc", 3, "no doc")], &[]);
}

#[test]
fn use_after_a_withdrawal_is_found() {
    for item in [Some("doc"), None] {
        for (then, expected) in [
            (got(1011, "r2", "doc", "one"), &[Promise::Withdrawal][..]),
            (found(1011, "r2", "doc"), &[Promise::Withdrawal]),
            (
                with(got(900, "r2", "doc", "one"), "paced_ms", 15_000),
                &[Promise::Withdrawal],
            ),
            (with(got(900, "r2", "doc", "one"), "end", 19_000), &[]),
            (got(1005, "r2", "doc", "one"), &[]),
            (got(1011, "r1", "doc", "one"), &[]),
        ] {
            assert_breaks(&[withdrawal(item, &[]), then], expected);
        }
    }
}

#[test]
fn a_withdrawal_binds_late_if_some_were_unreached_and_never_if_it_failed() {
    let partial = withdrawal(Some("doc"), &["sn2"]);
    let (early, late) = (
        got(9000, "r2", "doc", "one"),
        got(26_000, "r2", "doc", "one"),
    );
    assert_breaks(&[partial.clone(), early], &[]);
    assert_breaks(&[partial, late.clone()], &[Promise::Withdrawal]);
    assert_breaks(&[with(withdrawal(None, &[]), "code", 5), late], &[]);
}

#[test]
fn lost_swapped_partial_and_missing_bytes_are_found() {
    let second = got(300, "r1", "doc", "two");
    let lost = [write("two", Some(2)), with(second.clone(), "version", 2)];
    assert_breaks(&lost, &[Promise::Durability]);
    assert_breaks(
        &[write("two", None), second.clone()],
        &[Promise::Durability],
    );
    assert_breaks(&[write("two", None), with(second, "version", 2)], &[]);
    let partial = with(got(300, "r1", "doc", "half"), "version", Value::Null);
    assert_breaks(&[partial], &[Promise::Durability]);
    assert_breaks(&[refused("r1", "doc", 0, "")], &[Promise::Durability]);
}

#[test]
fn an_exceeded_quota_is_found() {
    let gets = ["r1", "r2", "r1", "r1"].map(|who| got(300, who, "metered", "one"));
    assert_breaks(&gets[..3], &[]);
    assert_breaks(&gets, &[Promise::Quota]);
}

#[test]
fn a_crossed_wall_is_found() {
    let left = got(300, "r1", "left", "one");
    assert_breaks(&[left.clone(), got(400, "r2", "right", "one")], &[]);
    assert_breaks(&[left, got(400, "r1", "right", "one")], &[Promise::Wall]);
}

#[test]
fn missing_surplus_stale_and_damaged_replicas_are_found() {
    for replicas in [
        vec![],
        vec![holding("h", &[1]), holding("i", &[1])],
        vec![holding("h", &[0])],
        vec![with(holding("h", &[1]), "damaged", true)],
    ] {
        assert_eq!(rules(&history(&[], &replicas)), [Promise::Convergence]);
    }
}

#[test]
fn a_crash_and_a_history_that_is_cut_short_are_found() {
    let crash = at(300, "h", json!({ "event": "crash" }));
    assert_breaks(&[crash], &[Promise::Liveness]);
    let mut cut = history(&[], &[holding("h", &[1])]);
    cut.pop();
    assert_eq!(rules(&cut), [Promise::Liveness]);
    assert_eq!(rules(&[]), [Promise::Liveness]);
    assert!(parse("\n{}").unwrap_err().contains("line 2"));
}
