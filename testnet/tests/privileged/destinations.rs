//! Getting onto disks of other kinds, and onto disks that come and go.

use std::fs;

use crate::support::{Net, eventually, files_under, noise};
use crate::{OPEN, Undo};

const NETWORK: &str = r#"
supernode = [{ name = "sn1", org = "o" }]
node = [{ name = "alice", org = "o" }, { name = "bob", org = "o" }]
"#;

/// `command` lacks its last argument, which is the folder.
fn mount(net: &Net, command: &str, folder: &str) -> Undo {
    net.script(&format!("mkdir -p {folder}; {command} {folder}"));
    Undo(format!("umount -l {}", net.path(folder).display()))
}

/// Begins a slow get of `big` into `folder`, and kills it once some bytes are there.
fn interrupt_get(net: &Net, folder: &str) {
    let _get = net.spawn(&format!(
        "bob: get alice@o/big -o ~/{folder}/big --limit-rate 200KB"
    ));
    eventually("bytes have arrived", || {
        let files = files_under(&net.path(folder)).unwrap_or_default();
        let mut data = files
            .iter()
            .filter(|it| it.ends_with("data"))
            .flat_map(fs::read);
        data.any(|bytes| bytes.get(100_000..100_016).is_some_and(|it| it != [0; 16]))
    });
}

#[test]
fn any_kind_of_disk_takes_a_get_and_resumes_it() {
    let net = Net::new(NETWORK);
    let bytes = net.publish("alice", "big", 4 << 20, OPEN);
    net.write("set/inner/a", noise("a", 100_000));
    net.ok("alice: publish ~/set --policy ~/policy");
    net.script("mkdir backing");
    // One has no size. The other, like a memory stick or a share, has one owner and mode for all files.
    let like_a_stick =
        "bindfs --force-user=4242 --perms=0777 --chmod-deny --chown-deny --xattr-none backing";
    for (command, folder) in [("mount -t ramfs none", "memory"), (like_a_stick, "stick")] {
        let _disk = mount(&net, command, folder);
        interrupt_get(&net, folder);
        // The daemon notices a moment later that the command has gone.
        eventually("the get has ended", || {
            net.ok("alice: status")["sending"] == 0
        });
        let got = net.ok(&format!("bob: get alice@o/big -o ~/{folder}/big"));
        assert!(got["resumed"].as_u64() > Some(0), "{got}");
        net.ok(&format!("bob: get alice@o/big -o ~/{folder}/big --force"));
        net.ok(&format!("bob: get alice@o/set -o ~/{folder}/set"));
        assert!(net.read(&format!("{folder}/big")) == bytes);
        assert_eq!(
            net.script(&format!("diff -r set {folder}/set; ls -A {folder} | xargs")),
            "big set"
        );
    }
}

#[test]
fn an_old_partial_download_goes_even_if_its_disk_was_away_at_the_time() {
    let net = Net::new(NETWORK);
    net.publish("alice", "big", 4 << 20, OPEN);
    let _disk = mount(&net, "mount -t tmpfs none", "disk");
    let plugged_in = mount(&net, "mount --bind disk", "usb");
    interrupt_get(&net, "usb");
    net.stop("bob").unwrap();
    drop(plugged_in);

    net.node("bob")
        .home()
        .add_settings("keep_partial = '1ms'\n")
        .unwrap();
    net.start("bob").unwrap();
    eventually("the get is given up", || net.stored_files("bob").is_empty());
    let names_on_disk = || fs::read_dir(net.path("disk")).unwrap().count();
    assert_eq!(names_on_disk(), 1);
    let _plugged_in = mount(&net, "mount --bind disk", "usb");
    eventually("its bytes are gone", || names_on_disk() == 0);
}

#[test]
fn a_folders_default_access_list_applies_to_what_is_got() {
    let net = Net::new(NETWORK);
    net.publish("alice", "x", 100, OPEN);
    net.script(
        "mkdir team; setfacl -d -m u:4242:rw,o::- team; chgrp 5000 team; chmod g+s team
         : > team/made; bob get alice@o/x -o team/x
         diff <(getfacl -n team/made | tail -n +2) <(getfacl -n team/x | tail -n +2)
         getfacl -n team/x | grep -q user:4242:rw",
    );
}

#[test]
fn a_folder_needs_room_only_once_and_a_look_at_one_file_costs_its_get_nothing() {
    let net = Net::new(NETWORK);
    net.write("big/data", noise("data", 4 << 20));
    net.write("big/note", "note");
    net.write("open", OPEN);
    net.ok("alice: publish ~/big --policy ~/open");
    let _small = mount(&net, "mount -t tmpfs -o size=6m none", "small");
    net.ok("bob: get alice@o/big -o ~/small/big");

    let _disk = mount(&net, "mount -t tmpfs none", "usb");
    interrupt_get(&net, "usb");
    eventually("the get has ended", || {
        net.ok("alice: status")["sending"] == 0
    });
    net.gets("bob", "alice@o/big/note", b"note");
    assert!(net.ok("bob: get alice@o/big -o ~/usb/big")["resumed"].as_u64() >= Some(100_000));
    net.script("diff -r big small/big; diff -r big usb/big");
}
