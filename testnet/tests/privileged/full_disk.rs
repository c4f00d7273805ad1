//! Disks that fill up, and other mounts.

use std::fs;
use std::path::Path;

use crate::support::{Net, items, noise, texts};
use crate::{OPEN, Undo, shell};

const NETWORK: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "alice", org = "unimi" }, { name = "bob", org = "unimi", policy = "hosting { permit }" }]
"#;

fn mount_small_disk(at: &Path) -> Undo {
    shell(&format!(
        "mkdir -p {0} && mount -t tmpfs -o size=16m,mode=700 none {0}",
        at.display()
    ));
    Undo(format!("umount -l {}", at.display()))
}

fn move_to_small_disk(net: &Net, name: &str) -> Undo {
    let (home, aside) = (
        net.member(name).unwrap().dir().to_owned(),
        net.path("aside"),
    );
    net.ok(&format!("{name}: stop"));
    fs::rename(&home, &aside).unwrap();
    let mounted = mount_small_disk(&home);
    shell(&format!(
        "cp -a {0}/. {1} && rm -r {0}",
        aside.display(),
        home.display()
    ));
    net.start(name).unwrap();
    mounted
}

/// Takes all the room, until it is dropped.
fn fill(folder: &Path) -> Undo {
    let filler = folder.join("filler");
    assert!(fs::write(&filler, vec![1; 17 << 20]).is_err());
    Undo(format!("rm {}", filler.display()))
}

#[test]
fn a_node_says_so_keeps_what_it_has_and_recovers_without_a_restart() {
    let net = Net::new(NETWORK);
    let _disk = move_to_small_disk(&net, "bob");
    let kept = net.publish("bob", "kept", 100_000, OPEN);
    let bytes = net.publish("alice", "x", 2 << 20, OPEN);

    let full = fill(net.node("bob").dir());
    net.fails(1, "the disk is full", "bob: publish ~/source --name new");
    net.fails(
        1,
        "the disk is full",
        &format!(
            "bob: get alice@unimi/x -o {}/out",
            net.node("bob").dir().display()
        ),
    );
    assert!(
        net.exits(6, "alice: place x --replicas 1")["passed_over"]
            .to_string()
            .contains("not enough room")
    );
    net.write(
        "large",
        format!("hosting {{ permit }}\n#{}", "x".repeat(1_500_000)),
    );
    net.fails(1, "the disk is full", "bob: policy set ~/large");
    net.gets("alice", "bob@unimi/kept", &kept);

    drop(full);
    net.ok("bob: publish ~/source --name new --policy ~/policy");
    net.until("alice: status x", |status| {
        texts(&status["hosts"]) == ["bob@unimi"]
    });
    net.kill("bob").unwrap();
    net.start("bob").unwrap();
    assert_eq!(
        items(&net.ok("bob: ls")),
        ["alice@unimi/x", "bob@unimi/kept", "bob@unimi/new"]
    );
    net.gets("alice", "bob@unimi/new", &bytes);
}

#[test]
fn a_full_disk_holds_back_neither_a_removal_nor_a_revocation() {
    let net = Net::new(NETWORK);
    let _disks = ["sn1", "bob"].map(|name| move_to_small_disk(&net, name));
    net.publish("bob", "x", 1 << 20, OPEN);
    let _full = ["sn1", "bob"].map(|name| fill(net.member(name).unwrap().dir()));
    net.ok("bob: remove x");
    net.ok("sn1: revoke alice");
    net.kill("sn1").unwrap();
    net.start("sn1").unwrap();
    assert_eq!(net.ok("sn1: members")["members"][0]["status"], "revoked");
}

#[test]
fn a_get_onto_another_disk_leaves_nothing_there_but_the_result() {
    let net = Net::new(NETWORK);
    let _disk = mount_small_disk(&net.path("usb"));
    net.publish("alice", "big", 20 << 20, OPEN);
    net.fails(
        1,
        "the disk is full",
        "bob: get alice@unimi/big -o ~/usb/big",
    );
    net.write("set/a", noise("a", 1 << 20));
    net.ok("alice: publish ~/set --policy ~/policy");
    net.ok("bob: get alice@unimi/set -o ~/usb/set");
    assert_eq!(fs::read_dir(net.path("usb")).unwrap().count(), 1);
    assert!(net.read("usb/set/a") == net.read("set/a") && net.stored_files("bob").is_empty());
}

#[test]
fn a_get_reaches_a_shared_folder_on_another_mount_of_the_same_disk() {
    let net = Net::new(NETWORK);
    let (bytes, shared) = (net.publish("alice", "x", 50_000, OPEN), net.path("shared"));
    fs::create_dir_all(net.path("tree/inner")).unwrap();
    net.write("tree/inner/leaf", "leaf");
    net.write("open", OPEN);
    net.ok("alice: publish ~/tree --name tree --policy ~/open");
    let at = shared.display();
    shell(&format!("mkdir -m 2770 {at} && mount --bind {at} {at}"));
    let _mounted = Undo(format!("umount -l {at}"));
    net.ok("bob: get alice@unimi/x -o ~/shared/x");
    net.ok("bob: get alice@unimi/tree -o ~/shared/tree");
    assert!(net.read("shared/x") == bytes);
    assert_eq!(net.read("shared/tree/inner/leaf"), b"leaf");
    assert_eq!(fs::read_dir(&shared).unwrap().count(), 2);
}
