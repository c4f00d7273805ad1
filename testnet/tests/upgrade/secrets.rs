//! Backups beside other programs: `age`, the release, and disks that lack some system calls.

use std::fs;

use crate::backups::lose;
use crate::{OPEN, PAIR, mixed};

const TYPED: &str = "sept galets mouillés\n";

#[test]
fn age_opens_an_encrypted_backup_for_the_release_to_restore() {
    let net = mixed(PAIR, &["ann"]);
    let bytes = net.publish("ann", "x", 100_000, OPEN);
    net.write("passphrase", TYPED);
    let backup = "phera-node --dir ../ann backup sealed --passphrase-file passphrase";
    net.script_exits(0, backup);
    lose(&net, "ann");

    net.on_terminal(0, TYPED, "age --decrypt --output opened sealed");
    net.ok("ann: restore ~/opened");
    net.start("ann").unwrap();
    net.until("bob: get ann@unimi/x -o ~/got", |_| true);
    assert!(net.read("got") == bytes);
}

#[test]
fn a_released_card_works_once_age_has_encrypted_it() {
    let net = mixed(PAIR, &["sn1"]);
    let policy = r#"access { permit get when "nurse" in subject.roles }"#;
    let bytes = net.publish("ann", "x", 10, policy);
    net.ok("sn1: card create c --role nurse -o ~/card");
    net.ok("sn1: card lend c --to bob");
    net.write("passphrase", TYPED);
    let encrypt = "age --passphrase --armor --output sealed card";
    net.on_terminal(0, &TYPED.repeat(2), encrypt);
    let item = "ann@unimi/x --card ~/sealed --passphrase-file ~/passphrase";
    net.gets("bob", item, &bytes);
}

#[test]
fn secrets_are_written_to_a_disk_without_links_modes_or_careful_renames() {
    let net = mixed(PAIR, &[]);
    fs::create_dir(net.path("disk")).unwrap();
    let strace = "strace -f -o trace -e inject=renameat2:error=EINVAL \
                  -e inject=linkat,fchmod,fchmodat:error=EPERM";
    for command in [
        "phera-node --dir ../ann backup disk/ann",
        "phera-supernode --dir ../sn1 root-key backup disk/root",
        "phera-supernode --dir ../sn1 card create c -o disk/card",
    ] {
        net.script_exits(0, &format!("{strace} {command}; grep -q INJECTED trace"));
        net.script_exits(2, &format!("{strace} {command}"));
    }
    assert_eq!(fs::read_dir(net.path("disk")).unwrap().count(), 3);
    net.ok("carol: restore ~/disk/ann");
}
