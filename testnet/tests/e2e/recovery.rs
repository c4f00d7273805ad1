//! Backups, and what follows the loss of a folder or a key.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use phera_testnet::library;
use phera_testnet::library::{SCHEMA, catalogue};

use crate::support::{Net, items, texts};
use crate::views::{self, NO_BORROWERS, sees};
use crate::{OPEN, PAIR, consortium, placed_at};

fn lose(net: &Net, who: &str) {
    net.kill(who).unwrap();
    fs::remove_dir_all(net.dir().join(who)).unwrap();
}

#[test]
fn a_supernode_comes_back_with_its_members_revocations_and_ledger() {
    let net = Net::new(PAIR);
    let once = "access { permit get limit 150 KB per week by subject }";
    let (metered, open) = (
        net.publish("alice", "metered", 100_000, once),
        net.publish("alice", "open", 9, OPEN),
    );
    net.gets("bob", "alice@unimi/metered", &metered);
    net.enrol("sn1", "eve", "");
    net.ok("sn1: revoke eve");
    let ticket = net.ticket("sn1: invite late");
    net.ok("sn1: backup ~/sn1.backup");
    net.fails(2, "already exists", "sn1: backup ~/sn1.backup");
    assert_eq!(
        fs::metadata(net.path("sn1.backup"))
            .unwrap()
            .permissions()
            .mode()
            & 0o077,
        0
    );
    let root = fs::read_to_string(net.dir().join("sn1/root.key")).unwrap();
    assert!(!String::from_utf8_lossy(&net.read("sn1.backup")).contains(&root));
    net.fails(2, "replaces nothing", "sn1: restore ~/sn1.backup");

    lose(&net, "sn1");
    let restored = net.run("sn1: restore ~/sn1.backup");
    assert!(
        restored.code == 0 && restored.stderr.contains("repeat every `revoke`"),
        "{restored:?}"
    );
    net.start("sn1").unwrap();
    net.until("bob: search", |found| items(found).len() == 2);
    net.gets("bob", "alice@unimi/open", &open);
    assert_eq!(net.ok("bob: usage")["meters"][0]["limit"], 150_000);
    let revocation = net.ok("sn1: audit --member eve").to_string();
    assert!(revocation.contains("revoke"), "{revocation}");
    net.ok("sn1: audit verify");
    net.start("eve").unwrap();
    net.fails(4, "revoked", "eve: search");
    net.fails(
        4,
        "does not know this ticket",
        &format!("late: join {ticket}"),
    );
}

#[test]
fn a_damaged_or_foreign_backup_is_refused_and_leaves_nothing() {
    let net = Net::new(PAIR);
    net.ok("sn1: stop");
    net.ok("sn1: backup ~/good");
    let good = net.read("good");
    let mut flipped = good.clone();
    let key = good.windows(11).position(|bytes| bytes == b"phera-key-1");
    flipped[key.unwrap() + 20] ^= 1;
    for bad in [
        &flipped[..],
        &good[..good.len() / 2],
        &good[..700],
        b"",
        b"rubbish",
    ] {
        net.write("bad", bad);
        net.fails(2, "damaged, cut short", "sn9: restore ~/bad");
        net.fails(2, "has not joined", "sn9: status");
    }
    net.fails(2, "phera-supernode restore", "carol: restore ~/good");
    net.ok("sn9: restore ~/good");
}

#[test]
fn one_of_several_voters_is_not_restored_by_mistake() {
    let net = Net::new(
        r#"supernode = [{ name = "sn1", org = "a" }, { name = "sn2", org = "b", voter = true }]"#,
    );
    for who in ["sn1", "sn2"] {
        net.ok(&format!("{who}: backup ~/{who}"));
    }
    lose(&net, "sn2");
    net.fails(4, "retire sn2@b", "sn2: restore ~/sn2");
    lose(&net, "sn1");
    for who in ["sn1", "sn2"] {
        net.ok(&format!("{who}: restore ~/{who} --all-voters-lost"));
        net.start(who).unwrap();
    }
    net.until("sn2: ledger", |ledger| texts(&ledger["voters"]).len() == 2);
}

#[test]
fn the_root_key_goes_to_paper_and_back() {
    let (net, other) = (
        Net::new(PAIR),
        Net::new(r#"supernode = [{ name = "sn1", org = "a" }]"#),
    );
    net.ok("sn1: root-key backup ~/paper");
    net.fails(2, "already exists", "sn1: root-key restore ~/paper");
    fs::remove_file(net.dir().join("sn1/root.key")).unwrap();
    net.fails(4, "root key", "sn1: certify sn1");

    other.ok("sn1: root-key backup ~/paper");
    net.write("foreign", other.read("paper"));
    net.fails(2, "another network", "sn1: root-key restore ~/foreign");
    net.write(
        "mistyped",
        String::from_utf8(net.read("paper"))
            .unwrap()
            .replace("key-1 ", "key-1 A"),
    );
    net.fails(2, "mistyped", "sn1: root-key restore ~/mistyped");
    net.ok("sn1: root-key restore ~/paper");
    net.ok("sn1: certify sn1");
}

#[test]
fn an_old_backup_brings_back_the_items_but_no_access_that_was_withdrawn() {
    let net = consortium("");
    let early = net.publish("alice", "early", 50_000, OPEN);
    net.publish("alice", "tightened", 10, OPEN);
    net.publish("alice", "removed", 10, OPEN);
    net.publish("h3", "hosted", 400_000, &placed_at(&["alice"]));
    net.set_policy("alice", "hosting { permit }");
    net.ok("h3: place hosted --replicas 1");
    net.ok("alice: backup ~/alice.backup");
    let hosted = crate::support::noise("hosted", 400_000);
    assert!(
        !net.read("alice.backup")
            .windows(64)
            .any(|bytes| *bytes == hosted[..64])
    );

    net.set_policy(
        "alice --item tightened",
        "access { permit get when subject.name == \"h1\" }",
    );
    net.ok("alice: remove removed");
    net.set_policy("alice", "serving { permit when subject.name != \"h2\" }");
    let late = net.publish("alice", "late", 70_000, &placed_at(&["h1"]));
    net.ok("alice: place late --replicas 1");
    lose(&net, "alice");
    net.ok("alice: restore ~/alice.backup");
    net.start("alice").unwrap();
    net.gets("bob", "alice@unimi/early", &early);
    net.exits(3, "bob: get alice@unimi/tightened -o ~/tightened");
    net.exits(3, "bob: get alice@unimi/removed -o ~/removed");
    assert_ne!(net.run("h2: get alice@unimi/early -o ~/early").code, 0);
    assert!(
        net.ok("alice: doctor")
            .to_string()
            .contains("before it: alice@unimi/removed\"")
    );
    net.until("alice: status", |status| {
        status["items"] == 4 && texts(&status["warnings"]).is_empty()
    });
    net.kill("h1").unwrap();
    net.gets("bob", "alice@unimi/late", &late);
}

#[test]
fn schemas_that_a_backup_lacks_keep_their_views() {
    let net = consortium("");
    net.ok("alice: backup ~/alice.backup");
    net.write("xsd", SCHEMA);
    net.write("books", catalogue(3));
    let rules = format!(r#"{NO_BORROWERS} require schema "output""#);
    net.write(
        "policy",
        views::open(&rules.replace("type Person", "path \"//sold\"")),
    );
    net.ok("alice: schema add output ~/xsd");
    net.ok("alice: schema add lib ~/xsd --policy ~/policy");
    net.ok("alice: publish ~/books --name a --schema lib");
    net.ok("alice: place a --replicas 1");
    let before = sees(&net, "h2", "a");
    assert_ne!(before, sees(&net, "bob", "a"));
    lose(&net, "alice");
    net.ok("sn1: amend alice --attr floor=2");
    net.ok("alice: restore ~/alice.backup");
    net.start("alice").unwrap();
    net.until("alice: status", |status| {
        status["items"] == 1 && texts(&status["warnings"]).is_empty()
    });
    net.ok("alice: schema add output ~/xsd");
    net.ok("alice: schema add lib ~/xsd");
    assert_eq!(sees(&net, "h2", "a"), before);
}

#[test]
fn a_restored_node_signs_nothing_until_it_has_caught_up() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 10, OPEN);
    net.ok("alice: backup ~/alice.backup");
    net.set_policy("alice --item x", "access { deny }");
    lose(&net, "alice");
    net.ok("sn1: amend alice --attr floor=2");
    net.ok("sn1: stop");
    net.ok("alice: restore ~/alice.backup");
    net.start("alice").unwrap();
    net.write("own", "serving { permit }");
    net.fails(5, "was restored", "alice: policy set ~/own");
    net.fails(5, "was restored", "alice: remove x");
    net.start("sn1").unwrap();
    net.until("alice: status", |it| texts(&it["warnings"]).is_empty());
    assert_eq!(
        net.ok("alice: policy show --item x")["policy"],
        "access { deny }"
    );
}

#[test]
fn a_new_key_for_a_backup_that_never_caught_up_closes_its_items() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 10, OPEN);
    net.ok("alice: backup ~/alice.backup");
    net.ok("alice: remove x");
    lose(&net, "alice");
    net.ok("sn1: revoke alice");
    net.ok("alice: restore ~/alice.backup");
    net.ok(&format!("alice: rekey {}", net.ticket("sn1: invite alice")));
    net.start("alice").unwrap();
    net.gets("alice", "x", &bytes);
    net.exits(3, "bob: get alice@unimi/x -o ~/x");
}

#[test]
fn a_new_key_keeps_the_items_with_their_versions_policies_and_replicas() {
    let net = consortium("");
    let first = net.publish("alice", "x", 40_000, &placed_at(&["h1"]));
    let second = net.publish("alice", "x", 50_000, &placed_at(&["h1"]));
    let private = net.publish("alice", "private", 10, "");
    net.set_policy("alice", r#"serving { permit when subject.org == "unimi" }"#);
    net.ok("alice: place x --replicas 1");
    net.ok("alice: backup ~/stolen");
    net.ok("alice: stop");
    fs::remove_file(net.dir().join("alice/member.key")).unwrap();
    net.fails(1, "rekey", "alice: run --detach");

    net.ok("sn1: revoke alice");
    let wrong = net.ticket("sn1: invite carol");
    net.fails(
        2,
        "this folder is alice@unimi's",
        &format!("alice: rekey {wrong}"),
    );
    net.ok(&format!("alice: rekey {}", net.ticket("sn1: invite alice")));
    net.start("alice").unwrap();

    net.gets("bob", "alice@unimi/x", &second);
    net.gets("bob", "alice@unimi/x --version 1", &first);
    net.gets("alice", "private", &private);
    net.exits(3, "bob: get alice@unimi/private -o ~/private");
    assert!(
        net.ok("alice: policy show")["policy"]
            .to_string()
            .contains("serving")
    );
    net.until("alice: status x", |now| texts(&now["hosts"]) == ["h1@vu"]);
    assert!(!net.dir().join("alice/store/inherited").exists());
    net.ok("alice: audit verify");
    net.kill("alice").unwrap();
    net.gets("h2", "alice@unimi/x", &second);

    net.ok("thief: restore ~/stolen");
    net.start("thief").unwrap();
    net.fails(4, "revoked", "thief: search");
}

#[test]
fn a_new_key_keeps_what_others_have_put() {
    let net = Net::new(PAIR);
    let first = net.publish("alice", "notes", 100, "access { permit get, put }");
    net.gets("bob", "alice@unimi/notes", &first);
    net.write("draft", "by bob");
    net.ok("bob: put alice@unimi/notes ~/draft");
    net.until("alice: ls", |held| held["items"][0]["versions"][1] == 2);
    net.ok("alice: stop");
    net.ok("sn1: revoke alice");
    net.ok(&format!("alice: rekey {}", net.ticket("sn1: invite alice")));
    net.start("alice").unwrap();
    net.gets("bob", "alice@unimi/notes", b"by bob");
    assert_eq!(net.ok("bob: put alice@unimi/notes ~/draft")["version"], 3);
}

#[test]
fn a_new_key_leaves_an_item_behind_its_wall() {
    let net = Net::new(
        r#"
        policy = 'dataset "a" owned by "alpha"  dataset "b" owned by "beta"  conflict "a" "b"'
        supernode = [{ name = "sn1", org = "alpha" }]
        node = [{ name = "alice", org = "alpha" }, { name = "bob", org = "beta" }, { name = "carol", org = "vu" }]
        "#,
    );
    net.write("policy", OPEN);
    net.write("file", "figures");
    net.ok("alice: publish ~/file --dataset a --policy ~/policy");
    net.ok("bob: publish ~/file --dataset b --policy ~/policy");
    net.ok("alice: stop");
    net.ok("sn1: revoke alice");
    net.ok(&format!("alice: rekey {}", net.ticket("sn1: invite alice")));
    net.start("alice").unwrap();
    net.gets("carol", "alice@alpha/file", b"figures");
    net.exits(4, "carol: get bob@beta/file -o ~/rival");
}

#[test]
fn a_schemas_newest_views_outlast_a_restore_and_a_new_key() {
    let net = Net::new(PAIR);
    let view = r#"view { namespace "urn:example:library" hide type Person }"#;
    net.write("library.xsd", library::SCHEMA);
    net.write("books", library::catalogue(3));
    net.write("open", OPEN);
    net.ok("alice: schema add lib ~/library.xsd --policy ~/open");
    net.ok("alice: publish ~/books --name early --schema lib");
    let sees_borrowers = |item: &str| {
        net.ok(&format!("bob: get alice@unimi/{item} -o ~/got --force"));
        String::from_utf8_lossy(&net.read("got")).contains("Borrower")
    };
    assert!(sees_borrowers("early"));
    net.ok("alice: backup ~/backup");
    net.set_policy("alice --schema lib", &format!("{OPEN} {view}"));

    lose(&net, "alice");
    net.ok("alice: restore ~/backup");
    net.start("alice").unwrap();
    net.ok("alice: publish ~/books --name late --schema lib");
    assert!(!sees_borrowers("early") && !sees_borrowers("late"));

    net.ok("alice: stop");
    net.ok("sn1: revoke alice");
    net.ok(&format!("alice: rekey {}", net.ticket("sn1: invite alice")));
    net.start("alice").unwrap();
    assert!(!sees_borrowers("early"));
}
