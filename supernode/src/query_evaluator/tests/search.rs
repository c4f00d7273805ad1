use phera_wire::NodePolicy;
use phera_wire::message::{Answer, MAX_SEARCH_BYTES, Query, Question, Search};

use super::asking::{OPEN, ask, query};
use crate::state::fixture::{TestNetwork, TestPeer, assert_refused, policy};

fn search(net: &TestNetwork, word: &str, limit: u32, after: Option<&str>) -> Query {
    let after = after.map(|name| name.parse().unwrap());
    query(
        net,
        Question::Search(Search {
            words: vec![word.into()],
            filter: None,
            after,
            limit,
        }),
    )
}

/// Each hit as `path:hosts`, and then `...` if there are more.
fn found(net: &TestNetwork, asker: &TestPeer, query: &Query) -> String {
    let (Answer::Hits { hits, more }, _) = ask(net, asker, query).unwrap() else {
        panic!("a search was answered as another kind of question");
    };
    let hits = hits.iter().map(|hit| {
        let hosts: Vec<_> = hit.hosts.iter().map(|host| host.name.as_str()).collect();
        format!("{}:{}", hit.item.path(), hosts.join(","))
    });
    hits.chain(more.then(|| "...".into()))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn a_hidden_item_shows_neither_as_a_hit_nor_as_a_further_page() {
    let mut net = TestNetwork::new();
    let alice = net.node("alice@a", &[], "");
    let (doctor, guest) = (
        net.enrol("doc@b", &["level=3"]),
        net.enrol("guest@b", &["level=1"]),
    );
    for (path, text) in [
        ("trial-1", OPEN),
        ("trial-2", "access { permit get when subject.level > 2 }"),
        ("trial-3", ""),
        ("other", OPEN),
    ] {
        net.hold(&alice, &net.item(&alice, path, 1, text, 0))
            .unwrap();
    }
    let (all, first) = (
        search(&net, "trial", 9, None),
        search(&net, "trial", 1, None),
    );
    assert_eq!(found(&net, &doctor, &all), "trial-1:alice trial-2:alice");
    assert_eq!(found(&net, &doctor, &first), "trial-1:alice ...");
    assert_eq!(found(&net, &guest, &first), "trial-1:alice");
    let second = search(&net, "trial", 1, Some("alice@a/trial-1"));
    assert_eq!(found(&net, &doctor, &second), "trial-2:alice");
    assert_eq!(found(&net, &guest, &second), "");
}

#[test]
fn a_hit_lists_only_live_hosts_that_would_serve_the_asker_and_that_it_accepts() {
    let mut net = TestNetwork::new();
    let alice = net.node("alice@a", &["country=IT"], "");
    let picky = net.node(
        "picky@a",
        &["country=IT"],
        r#"serving { permit when subject.org == "a" }"#,
    );
    let dutch = net.node("dutch@b", &["country=NL"], "");
    let item = net.item(&alice, "x", 1, OPEN, 2);
    for host in [&alice, &picky, &dutch] {
        net.hold(host, &item).unwrap();
    }
    let mut query = search(&net, "x", 9, None);
    assert_eq!(found(&net, &alice, &query), "x:alice,picky,dutch");
    assert_eq!(found(&net, &dutch, &query), "x:alice,dutch");
    net.state.disconnect(alice.key, net.now);
    assert_eq!(found(&net, &picky, &query), "x:picky,dutch");
    let policy = policy(r#"sources { permit when host.country == "IT" }"#);
    query.sources = Some(NodePolicy { version: 1, policy });
    assert_eq!(found(&net, &picky, &query), "x:picky");
    assert_eq!(found(&net, &dutch, &query), "");
}

#[test]
fn a_revoked_owners_replicas_are_not_found() {
    let mut net = TestNetwork::new();
    let (alice, host) = (net.enrol("alice@a", &[]), net.node("host@b", &[], ""));
    net.hold(&host, &net.item(&alice, "x", 1, OPEN, 1)).unwrap();
    assert_eq!(found(&net, &host, &search(&net, "x", 9, None)), "x:host");
    net.revoke(&alice);
    assert_eq!(found(&net, &host, &search(&net, "x", 9, None)), "");
}

#[test]
fn an_oversized_search_is_refused() {
    let mut net = TestNetwork::new();
    let alice = net.enrol("alice@a", &[]);
    let long = search(&net, &"x".repeat(MAX_SEARCH_BYTES), 9, None);
    assert_refused(ask(&net, &alice, &long), "at most");
}
