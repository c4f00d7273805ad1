//! Schemas and partial views, from the owner's commands to what a modified reader can learn.

use phera_testnet::library::{SCHEMA, catalogue};
use phera_wire::message::{
    Answer, Content, Fetch, HostChoice, Locate, Pull, Purpose, Push, Question, Stage,
};
use phera_wire::{ErrorKind, codec};
use serde_json::json;

use crate::consortium;
use crate::rogue::{Rogue, assert_refused, last_push};
use crate::support::{Net, assert_failed, eventually, items, wait_for_progress};

pub(crate) const NO_BORROWERS: &str = r#"hide type Person unless "researcher" in subject.roles"#;

fn policy(access: &str, view: &str) -> String {
    format!(r#"{access} view {{ namespace "urn:example:library" {view} }}"#)
}

pub(crate) fn open(view: &str) -> String {
    policy(
        r#"access { permit get, put } placement { permit when host.name == "h1" }"#,
        view,
    )
}

/// Alice's schema, with two instances. Bob is a researcher, and the hosts are not.
fn library(settings: &str, books: usize, policy: &str) -> (Net, String) {
    let (net, text) = (consortium(settings), catalogue(books));
    net.write("library.xsd", SCHEMA);
    net.write("books", &text);
    net.write("policy", policy);
    net.ok("alice: schema add lib ~/library.xsd --policy ~/policy");
    for name in ["a", "b"] {
        net.ok(&format!(
            "alice: publish ~/books --name {name} --schema lib"
        ));
    }
    (net, text)
}

#[track_caller]
fn seen(net: &Net, reader: &str, item: &str) -> String {
    net.ok(&format!(
        "{reader}: get alice@unimi/{item} -o ~/got --force"
    ));
    String::from_utf8(net.read("got")).unwrap()
}

/// Whether a reader is shown borrowers, and prices.
#[track_caller]
pub(crate) fn sees(net: &Net, reader: &str, item: &str) -> [bool; 2] {
    let text = seen(net, reader, item);
    ["Borrower", "price"].map(|word| text.contains(word))
}

#[test]
fn a_schemas_policy_covers_every_instance_on_every_host_and_an_item_can_only_narrow_it() {
    let (net, text) = library("", 3, &open(NO_BORROWERS));
    net.ok("alice: place a --replicas 1");
    for reader in ["bob", "h2", "bob"] {
        assert_eq!(seen(&net, reader, "a") == text, reader == "bob");
    }
    net.set_policy(
        "alice --item b",
        &policy(
            "",
            "hide path \"//sold/price\" unless subject.clearance > 1",
        ),
    );
    assert_eq!(
        [sees(&net, "bob", "b"), sees(&net, "h2", "b")],
        [[true, false], [false, false]]
    );

    let unimi = r#"access { permit get when subject.org == "unimi" } placement { permit }"#;
    net.set_policy(
        "alice --schema lib",
        &policy(unimi, "hide element price  hide type Person"),
    );
    net.set_policy(
        "alice --item b",
        r#"access { permit get  deny when subject.name == "h3" }"#,
    );
    net.ok("alice: publish ~/books --name c --schema lib");
    for (reader, visible) in [("h2", ""), ("h3", "ac"), ("bob", "abc")] {
        let found = net.ok(&format!("{reader}: search"));
        assert_eq!(items(&found).concat().replace("alice@unimi/", ""), visible);
    }
    net.fails(3, "does not exist", "h2: get alice@unimi/b -o ~/no");
    assert_eq!(sees(&net, "bob", "c"), [false; 2]);

    for name in ["alice", "sn1", "h1"] {
        net.kill(name).unwrap();
    }
    net.start("h1").unwrap();
    net.until("bob: get alice@unimi/a -o ~/from-h1", |got| {
        got["view"] == true && got["hosts"] == json!(["h1@vu"])
    });
    assert!(
        !String::from_utf8(net.read("from-h1"))
            .unwrap()
            .contains("price")
    );
}

#[test]
fn what_would_leak_or_break_is_refused_and_changes_nothing() {
    let (net, text) = library("", 3, &open(NO_BORROWERS));
    net.write("typo", policy("", "hide element prise"));
    net.write(
        "output",
        policy("", "hide element price  require schema \"absent\""),
    );
    net.write("bad", text.replace("2.95", "free"));
    net.write("folder/books", &text);
    net.write("other.xsd", SCHEMA.replace("city", "town"));
    for (code, words, command) in [
        (2, "price", "policy set ~/typo --schema lib"),
        (2, "price", "policy set ~/typo --item a"),
        (2, "price", "publish ~/books --name a --policy ~/typo"),
        (2, "price", "schema add lib2 ~/library.xsd --policy ~/typo"),
        (2, "price", "policy check ~/typo --xsd ~/library.xsd"),
        (2, "absent", "policy set ~/output --schema lib"),
        (2, "belongs in a schema's policy", "policy set ~/typo"),
        (2, "line 18", "publish ~/bad --name a"),
        (2, "one XML file", "publish ~/folder --schema lib"),
        (2, "line 1", "publish ~/typo --policy ~/typo"),
        (3, "no schema", "publish ~/books --schema absent"),
        (2, "in use", "schema add lib ~/other.xsd"),
        (2, "in use", "schema remove lib"),
    ] {
        net.fails(code, words, &format!("alice: {command}"));
    }
    net.fails(2, "not in the network's", "sn1: policy set ~/typo");
    assert_eq!(
        (sees(&net, "h2", "a"), items(&net.ok("alice: ls")).len()),
        ([false, true], 2)
    );
    net.ok("alice: schema add lib ~/library.xsd");
    assert_eq!(
        net.ok("alice: policy show --schema lib")["policy"],
        open(NO_BORROWERS)
    );
    for command in ["remove a", "remove b", "schema remove lib"] {
        net.ok(&format!("alice: {command}"));
    }
    assert_eq!(net.ok("alice: schema ls")["schemas"], json!([]));
}

#[test]
fn only_who_sees_the_whole_may_put_and_only_a_valid_document() {
    let (net, text) = library("", 3, &open(NO_BORROWERS));
    net.ok("alice: place a --replicas 1");
    net.kill("alice").unwrap();
    net.until("bob: search a", |found| {
        found["items"][0]["hosts"] == json!(["h1@vu"])
    });
    net.write("mine", seen(&net, "h2", "a"));
    net.fails(4, "only part of it", "h2: put alice@unimi/a ~/mine");
    net.write("bad", text.replace("2.95", "free"));
    net.fails(2, "line 18", "bob: put alice@unimi/a ~/bad");
    net.write("more", catalogue(4));
    net.ok("bob: put alice@unimi/a ~/more");
    let view = seen(&net, "h2", "a");
    assert!(view.contains("Atlas 4") && !view.contains("Borrower"));
    assert_eq!(seen(&net, "bob", "a"), catalogue(4));
}

#[test]
fn a_view_that_breaks_an_output_schema_is_denied_and_only_the_owner_learns_why() {
    let (net, text) = library("", 3, &open(NO_BORROWERS));
    net.ok("alice: place a --replicas 1");
    net.set_policy("h2", r#"sources { permit when host.name == "h1" }"#);
    net.write(
        "priceless.xsd",
        SCHEMA.replace(r#"<xs:element name="price" type="xs:decimal"/>"#, ""),
    );
    net.ok("alice: schema add priceless ~/priceless.xsd");
    let no_prices = r#"hide element price unless "researcher" in subject.roles"#;
    for (rules, code) in [
        (format!("{NO_BORROWERS} require valid"), 0),
        (format!("{no_prices} require schema \"priceless\""), 0),
        (format!("{NO_BORROWERS} require schema \"priceless\""), 4),
        (format!("{no_prices} require valid"), 4),
    ] {
        net.set_policy("alice --schema lib", &open(&rules));
        let got = net.run(&format!("h2: get alice@unimi/a -o ~/{code} --force"));
        assert!(
            got.code == code && !got.json.to_string().contains("price"),
            "{got:?}"
        );
        assert_eq!(seen(&net, "bob", "a"), text);
    }
    assert!(!net.path("4").exists() && net.stored_files("h2").is_empty());
    let preview = net.ok("alice: preview --item a --as org=vu");
    assert!(
        preview["gets"] == "nothing" && preview["refusal"].as_str().unwrap().contains("line"),
        "{preview}"
    );
    assert_eq!(
        net.ok("alice: preview --item a --as role=researcher")["gets"],
        "whole"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_viewer_learns_neither_hash_nor_size_and_cannot_reach_the_original() {
    let access =
        r#"access { permit get limit 1 GB per day } placement { permit when host.name == "h1" }"#;
    let (net, text) = library("recheck = false", 3, &policy(access, NO_BORROWERS));
    net.ok("alice: place a --replicas 1");
    let (size, hash) = (text.len(), blake3::hash(text.as_bytes()));
    for command in [
        "search",
        "versions alice@unimi/a",
        "explain alice@unimi/a",
        "get alice@unimi/a -o ~/view",
    ] {
        let told = net.ok(&format!("h2: {command}")).to_string();
        assert!(!told.contains(&format!(":{size}")), "{told}");
    }
    let filtered = |who| items(&net.ok(&format!("{who}: search --where 'size <= {size}'"))).len();
    assert_eq!(["h2", "bob"].map(filtered), [0, 2]);
    net.set_policy(
        "h2",
        &format!("sources {{ permit when item.size == {size} or host.used == {size} }}"),
    );
    net.exits(4, "h2: get alice@unimi/a -o ~/no");
    assert_eq!(net.ok("h3: usage")["meters"], json!([]));
    assert_eq!(
        net.ok("h2: usage")["meters"][0]["used"],
        net.read("view").len()
    );

    net.set_policy("alice --schema lib", &open(NO_BORROWERS));
    let rogue = Rogue::member(&net, "sn1: invite rogue").await;
    rogue.attach("sn1").await;
    let locate = async |purpose| {
        let locate = Locate {
            item: "alice@unimi/b".parse().unwrap(),
            version: None,
            purpose,
            hosts: HostChoice::Except(Vec::new()),
            stage: Stage::Looking,
        };
        let answer = rogue
            .call("sn1", rogue.inquiry("sn1", Question::Locate(locate)))
            .await
            .unwrap()
            .answer;
        assert!(
            !codec::encode(&answer)
                .windows(32)
                .any(|bytes| bytes == hash.as_bytes())
        );
        let Answer::Located(Some(finding)) = answer else {
            panic!("it is hidden")
        };
        finding.offers
    };
    assert!(locate(Purpose::Put { size: 1, base: 1 }).await.is_empty());
    let offer = locate(Purpose::Get).await.remove(0);
    let Content::View(redacted) = offer.content else {
        panic!("it is offered whole")
    };
    let fetch = |grant| Fetch {
        grant,
        passport: rogue.chain(),
        as_host: None,
    };
    assert_refused(
        rogue.converse("alice", fetch(redacted.render)).await,
        ErrorKind::Denied,
        "another action",
    );

    // Even a host that trusts its grants sends no more than it would itself allow.
    let grant = offer.grant.unwrap();
    let unredacted = phera_wire::Grant {
        veil: None,
        ..crate::rogue::claim_of(&grant)
    };
    assert_refused(
        rogue
            .converse("alice", rogue.fetch(&unredacted, "sn1"))
            .await,
        ErrorKind::Stale,
        "other policies",
    );
    let ((), mut channel) = rogue.converse("alice", fetch(grant)).await.unwrap();
    channel.send(&Pull::Groups(0..1)).await.unwrap();
    let Ok(Push::Piece { encoded, .. }) = last_push(channel).await else {
        panic!("no piece")
    };
    assert!(encoded.ends_with(&net.read("view")));
}

#[test]
fn ongoing_control_stops_a_view_at_either_level() {
    let (net, _) = library(
        "grant_life = '1h', recheck = false",
        2500,
        &open(NO_BORROWERS),
    );
    let ongoing = r#"access { permit get while subject.country == "NL" }"#;
    let changes: [(&str, &dyn Fn()); 3] = [
        ("has changed", &|| {
            net.set_policy("alice --item a", &policy("", "hide element price"))
        }),
        ("`while`", &|| {
            drop(net.ok("sn2: amend h2 --attr country=IT"))
        }),
        ("`while`", &|| {
            net.set_policy("alice --schema lib", &policy(ongoing, NO_BORROWERS))
        }),
    ];
    net.set_policy("alice --item b", ongoing);
    for ((words, change), item) in changes.into_iter().zip(["a", "b", "a"]) {
        let get = net.spawn(&format!(
            "h2: get alice@unimi/{item} -o ~/out --limit-rate 20KB"
        ));
        net.until("alice: status", |status| status["sending"] == 1);
        eventually("it has begun", || !net.stored_files("h2").is_empty());
        change();
        assert_failed(&get.finish().unwrap(), 4, words);
        assert!(!net.path("out").exists() && net.stored_files("h2").is_empty());
    }
}

/// Only two may see prices at once, of whichever documents, and a third ends the earliest.
#[test]
fn a_schemas_seats_span_its_instances() {
    let access = "access { permit get limit 2 at once evict oldest }";
    let (net, _) = library("", 10_000, &policy(access, "hide type Person"));
    let [first, mut second] = [("h1", "a"), ("h2", "b")].map(|(reader, item)| {
        let get = net.spawn(&format!(
            "{reader}: get alice@unimi/{item} -o ~/{reader} --limit-rate 30KB"
        ));
        wait_for_progress(&net, reader);
        get
    });
    assert_eq!(sees(&net, "h3", "a"), [false, true]);
    assert_failed(&first.finish().unwrap(), 4, "evicted");
    assert!(!second.has_finished() && !net.path("h1").exists());
}

#[test]
fn an_item_keeps_its_schema_since_another_would_uncover_its_older_versions() {
    let (net, _) = library("", 3, &open(NO_BORROWERS));
    net.write("public", "access { permit get }");
    net.ok("alice: schema add public ~/library.xsd --policy ~/public");
    net.fails(
        2,
        "instance of the schema lib",
        "alice: publish ~/books --name a --schema public",
    );
    assert_eq!(sees(&net, "h2", "a"), [false, true]);
}
