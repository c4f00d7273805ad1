//! Backups and cards under a passphrase, and through pipes.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Net, texts};
use crate::{OPEN, PAIR};

const SECRET: &str = "--passphrase-file ~/passphrase";

fn with_passphrase() -> Net {
    let net = Net::new(PAIR);
    net.write("passphrase", "seven wet pebbles\n");
    net.write("wrong", "seven dry pebbles\n");
    net
}

#[track_caller]
fn assert_encrypted(net: &Net, file: &str, report: &Value) {
    let bytes = net.read(file);
    assert!(bytes.starts_with(b"age-encryption.org/v1\n-> scrypt "));
    assert!(!String::from_utf8_lossy(&bytes).contains("phera"));
    assert_eq!(report["warnings"], json!([]));
}

#[test]
fn an_encrypted_backup_opens_whole_and_with_its_passphrase_or_leaves_nothing() {
    let net = with_passphrase();
    let item = net.publish("alice", "x", 200_000, OPEN);
    fs::create_dir(net.path("disk")).unwrap();
    let report = net.ok(&format!("alice: backup ~/disk/backup {SECRET}"));
    assert_encrypted(&net, "disk/backup", &report);
    assert_eq!(fs::read_dir(net.path("disk")).unwrap().count(), 1);
    net.kill("alice").unwrap();
    fs::remove_dir_all(net.dir().join("alice")).unwrap();

    let good = net.read("disk/backup");
    let mut altered = good.clone();
    altered[good.len() / 2] ^= 1;
    net.write("altered", altered);
    net.write("cut", &good[..good.len() - 1]);
    net.write("head", &good[..60]);
    net.write("empty", "\r\n");
    for (words, file, passphrase) in [
        ("--passphrase-file FILE", "disk/backup", ""),
        ("is empty", "disk/backup", "--passphrase-file ~/empty"),
        (
            "this passphrase",
            "disk/backup",
            "--passphrase-file ~/wrong",
        ),
        ("damaged", "altered", SECRET),
        ("cut short", "cut", SECRET),
        ("cut short", "head", SECRET),
    ] {
        net.fails(2, words, &format!("alice: restore ~/{file} {passphrase}"));
        assert!(!net.dir().join("alice").exists(), "{file} {passphrase}");
    }

    let from_notepad = r"<(printf '\xEF\xBB\xBFseven wet pebbles\r\n')";
    let restore = format!("phera-node --dir ../alice restore - --passphrase-file {from_notepad}");
    net.script_exits(0, &format!("cat disk/backup | {restore}"));
    net.start("alice").unwrap();
    net.until("bob: get alice@unimi/x -o ~/got", |_| true);
    assert!(net.read("got") == item);
}

#[test]
fn a_supernode_and_its_root_key_come_back_from_encrypted_backups() {
    let net = with_passphrase();
    for (command, file) in [("backup", "sn1"), ("root-key backup", "root")] {
        let report = net.ok(&format!("sn1: {command} ~/{file} {SECRET}"));
        assert_encrypted(&net, file, &report);
    }
    net.kill("sn1").unwrap();
    fs::remove_dir_all(net.dir().join("sn1")).unwrap();
    net.ok(&format!("sn1: restore ~/sn1 {SECRET}"));
    net.start("sn1").unwrap();

    net.fails(2, "root-key restore", "sn1: certify sn1 --root-key ~/root");
    net.fails(2, "is encrypted", "sn1: root-key restore ~/root");
    net.ok(&format!("sn1: root-key restore ~/root {SECRET}"));
    net.ok("sn1: certify sn1");
}

#[test]
fn an_encrypted_card_takes_its_passphrase_from_a_file_or_a_terminal() {
    let net = with_passphrase();
    let policy = r#"access { permit get when "nurse" in subject.roles }"#;
    let item = net.publish("alice", "x", 10, policy);
    net.write("empty", "");
    let create = "sn1: card create c --role nurse -o ~/card";
    net.fails(
        2,
        "is empty",
        &format!("{create} --passphrase-file ~/empty"),
    );
    let report = net.ok(&format!("{create} {SECRET}"));
    assert_encrypted(&net, "card", &report);
    net.ok("sn1: card lend c --to bob@vu");

    net.fails(2, "--passphrase-file FILE", "bob: search --card ~/card");
    net.fails(2, "--card FILE", &format!("bob: search {SECRET}"));
    net.gets(
        "bob",
        &format!("alice@unimi/x --card ~/card {SECRET}"),
        &item,
    );
    let get = "phera-node --dir ../bob get alice@unimi/x -o asked --card card";
    let shown = net.on_terminal(2, "seven dry pebbles\n", get);
    assert!(shown.contains("this passphrase") && !net.path("asked").exists());
    let shown = net.on_terminal(0, "seven wet pebbles\n", get);
    assert!(shown.contains("Passphrase for card: "), "{shown}");
    assert!(net.read("asked") == item);
}

#[test]
fn without_a_passphrase_each_command_says_what_its_file_gives_away() {
    let net = with_passphrase();
    for (command, file, words, kind) in [
        ("alice: backup", "node", "its items", "a backup"),
        ("sn1: backup", "supernode", "enrol members", "a backup"),
        (
            "sn1: root-key backup",
            "root",
            "rule the network",
            "a backup of a root key",
        ),
        ("sn1: card create c -o", "card", "use the card", "a card"),
    ] {
        let output = net.run(&format!("{command} ~/{file}"));
        let warnings = texts(&output.json["warnings"]);
        assert!(
            matches!(warnings[..], [it] if it.contains(words)),
            "{output:#?}"
        );
        assert!(output.stderr.contains(warnings[0]), "{output:#?}");
        assert_eq!(phera_net::secret_kind(&net.read(file)), Some(kind));
    }
    net.fails(2, "is a card, and not a backup", "carol: restore ~/card");
    net.fails(
        2,
        "is a backup, and not a card",
        "bob: search --card ~/node",
    );
    net.fails(2, "root-key restore", "sn1: certify sn1 --root-key ~/root");
    let restored = net.ok(&format!("carol: restore ~/node {SECRET}"));
    assert!(texts(&restored["warnings"])[0].contains("is not encrypted"));
}

#[test]
fn a_backup_goes_through_standard_streams_and_pipes() {
    let net = Net::new(PAIR);
    // More than a pipe holds.
    net.publish("alice", "x", 300_000, OPEN);
    let backup = "phera-node --dir ../alice backup";
    let piped = format!("{backup} - --json | phera-node --dir a restore -");
    let report: Value = serde_json::from_str(&net.script_exits(0, &piped).1).unwrap();
    assert!(report["done"].as_str().unwrap().contains("standard output"));
    assert!(!net.path("-").exists());
    for script in [
        format!("{backup} /dev/stdout > b.tar; phera-node --dir b restore /dev/stdin < b.tar"),
        format!("{backup} /dev/fd/3 3> c.tar; phera-node --dir c restore c.tar"),
        format!("mkfifo p; {backup} p & phera-node --dir d restore p; wait $!; test -p p"),
    ] {
        net.script_exits(0, &script);
    }
    assert!(net.read("b.tar").ends_with(&[0; 1024]));

    let nothing = (String::new(), String::new());
    assert_eq!(
        net.script_exits(141, &format!("{backup} - --json | true")),
        nothing
    );
    let (output, errors) = net.script_exits(2, "phera-node --dir none backup - --json");
    assert!(output.is_empty() && errors.contains("has not joined"));
    net.script_exits(2, &format!("{backup} - > mixed 2>&1"));
    let shown = net.on_terminal(2, "", &format!("{backup} -"));
    assert!(shown.contains("is a terminal") && !shown.contains("phera-key"));
}
