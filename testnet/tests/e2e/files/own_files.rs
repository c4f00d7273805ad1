//! phera publishes nothing of its own, and changes nothing of the user's.

use std::fs;

use serde_json::Value;

use crate::PAIR;
use crate::support::{Net, texts};

fn skipped(report: &Value) -> Vec<&str> {
    let all = report["skipped"].as_array().unwrap().iter();
    all.map(|it| it["path"].as_str().unwrap()).collect()
}

#[test]
fn a_home_folder_is_published_without_any_members_secrets() {
    let net = Net::new(PAIR);
    let unfinished = format!(".phera-{}", "ab".repeat(32));
    for file in [
        "notes.txt",
        "club/member",
        "phera-store/plan",
        &format!("{unfinished}/data"),
    ] {
        net.write(&format!("home/{file}"), "text");
    }
    net.script(&format!(
        "cd home; mkdir state; cp -r {0}/sn1/{{member,member.key,root.key,audit}} state
         cp -r {0}/bob/store disk; ln {0}/sn1/root.key renamed.txt
         bob backup bob.tar; sn1 root-key backup root",
        net.dir().display()
    ));
    let published = net.ok("alice: publish ~/home");
    assert_eq!(
        skipped(&published),
        [
            &unfinished,
            "bob.tar",
            "disk",
            "renamed.txt",
            "root",
            "state"
        ]
    );
    net.ok("alice: get home -o ~/got");
    assert_eq!(
        net.script("cd got; find . -type f | sort | xargs"),
        "./club/member ./notes.txt ./phera-store/plan"
    );

    for path in ["renamed.txt", "bob.tar", "root"] {
        net.fails(
            2,
            "never publishes",
            &format!("alice: publish ~/home/{path}"),
        );
    }
    net.script_says(
        2,
        "never publishes",
        "cat home/root | alice publish - --name x",
    );
    for path in [
        "state",
        "state/audit",
        "disk",
        &format!("{unfinished}/data"),
    ] {
        net.fails(
            2,
            "nothing in it is published",
            &format!("alice: publish ~/home/{path}"),
        );
    }
    net.script_says(
        2,
        "nothing in it",
        "alice publish - --name x < ../bob/node.redb",
    );
    let whole_network = net.ok(&format!(
        "alice: publish {} --name all --exclude .files --dry-run",
        net.dir().display()
    ));
    assert!(
        ["alice", "bob", "sn1"]
            .iter()
            .all(|it| skipped(&whole_network).contains(it))
    );
    assert!(
        texts(&whole_network["paths"])
            .iter()
            .all(|it| !it.contains('/'))
    );
}

#[test]
fn a_folder_in_use_stays_as_open_as_it_was_and_pheras_files_in_it_are_private() {
    let net = Net::new(PAIR);
    net.write("data/scratch/thesis", "mine");
    net.write("data/store/blobs/photo", "mine");
    net.write("shared/notes", "ours");
    let ticket = net.ticket("sn1: invite carol");
    net.script_says(
        2,
        "other users can write",
        &format!("chmod 777 shared; phera-node --dir shared join {ticket}"),
    );
    assert_eq!(fs::read_dir(net.path("shared")).unwrap().count(), 1);

    let open_to_others = net.script(&format!(
        "umask 022; chmod 755 data; carol() {{ phera-node --dir data \"$@\" >&2; }}
         carol join {ticket}; carol run --detach; trap 'carol stop' EXIT
         carol publish shared/notes; carol get notes
         find data -perm -004 ! -name '*.reserve' -print -o -prune | sort | xargs"
    ));
    assert_eq!(
        open_to_others,
        "data data/scratch data/scratch/thesis data/store data/store/blobs data/store/blobs/photo"
    );
}

#[test]
fn a_get_clears_old_partial_downloads_beside_its_destination() {
    let net = Net::new(PAIR);
    let [old, recent, theirs] = ["ab", "cd", "ef"].map(|it| format!(".phera-{}", it.repeat(32)));
    for file in [
        format!("{old}/data"),
        format!("{recent}/data"),
        format!("{theirs}/thesis"),
    ] {
        net.write(&format!("usb/{file}"), "bytes");
    }
    let left = net.script(&format!(
        "echo x | alice publish - --name x >&2; cd usb
         touch -d '1 year ago' {old}{{/data,}} {theirs}{{/thesis,}}
         alice get x >&2; LC_ALL=C ls -A | xargs"
    ));
    assert_eq!(left, format!("{recent} {theirs} x"));
}

#[test]
fn a_backup_and_a_restore_leave_the_users_files_in_the_folder_alone() {
    let net = Net::new(PAIR);
    let kept = net.script(
        "echo old | tee ../alice/notes.redb > '../alice/my notes.redb'; alice backup saved >&2
         mkdir -p new/audit; echo new | tee new/notes.redb > new/audit/report
         phera-node --dir new restore saved >&2; cat new/notes.redb new/audit/report",
    );
    assert_eq!(kept, "new\nnew");
    net.write("other/audit/anchor", "mine");
    net.script_says(2, "is in the way", "phera-node --dir other restore saved");
    assert!(net.read("other/audit/anchor") == b"mine" && !net.path("other/member").exists());
}
