//! State folders that an earlier build wrote must open, whole. `PHERA_PIN=1` rewrites those of the
//! newest format, which is allowed only until it is released. Their keys belong to no real network.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::json;

use crate::support::{Net, files_under, items};
use crate::{OPEN, PAIR};

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/format-1");
const FORMAT_2: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/format-2");

fn copy(from: &Path, to: &Path) {
    let is_state = |file: &&std::path::PathBuf| {
        !file.extension().is_some_and(|end| {
            ["log", "lock", "reserve", "policy", "toml"]
                .iter()
                .any(|skipped| end == *skipped)
        })
    };
    for file in files_under(from).unwrap().iter().filter(is_state) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, &copy).unwrap();
        fs::set_permissions(copy, fs::Permissions::from_mode(0o600)).unwrap();
    }
}

fn pin(fixture: &str) {
    let net = Net::new(&format!(
        "policy = 'conflict \"a\" \"b\"'\nsettings = {{ snapshot_every = 8 }}\n{PAIR}"
    ));
    net.set_policy("bob", "hosting { permit }");
    net.publish("alice", "file", 40_000, OPEN);
    net.write("folder/a/b", "inner");
    net.ok("alice: publish ~/folder --attr year=2026");
    net.ok("alice: place file --replicas 1");
    net.write("shared", "mutable subject.credit = 5 terms \"t\" \"Text\" access { permit get, put accept \"t\" limit 9 uses per 36000d update ledger.subject.credit -= 1 before }");
    net.ok("alice: publish ~/folder/a/b --name notes --dataset a --policy ~/shared");
    net.ok("bob: get alice@unimi/notes -o ~/notes --accept t");
    net.ok("bob: put alice@unimi/notes ~/notes");
    net.ok("sn1: invite carol --expires 36500d");
    net.enrol("sn1", "dave", "");
    net.ok("sn1: revoke dave");
    net.down().unwrap();
    let _ = fs::remove_dir_all(fixture);
    ["sn1", "alice", "bob"]
        .iter()
        .for_each(|name| copy(&net.dir().join(name), &Path::new(fixture).join(name)));
}

#[test]
fn folders_in_format_1_open_whole() {
    assert_opens_whole(FORMAT_1);
}

#[test]
fn folders_in_format_2_open_whole() {
    if std::env::var_os("PHERA_PIN").is_some() {
        pin(FORMAT_2);
    }
    assert_opens_whole(FORMAT_2);
}

fn assert_opens_whole(fixture: &str) {
    let net = Net::empty();
    copy(Path::new(fixture), net.dir());
    for name in ["sn1", "alice", "bob"] {
        net.member(name)
            .unwrap()
            .home()
            .add_settings("listen = '/ip4/127.0.0.1/tcp/0'\n")
            .unwrap();
        net.start(name).unwrap();
    }
    let members = net.ok("sn1: members")["members"].clone();
    assert_eq!(
        [0, 1, 2, 3].map(|at| members[at]["member"].as_str().unwrap()),
        ["alice@unimi", "bob@vu", "carol@unimi", "dave@unimi"]
    );
    assert_eq!(
        (&members[3]["status"], &net.ok("sn1: status")["items"]),
        (&json!("revoked"), &json!(3))
    );

    let held = net.ok("alice: ls");
    assert_eq!(
        (items(&held), &held["items"][1]["attrs"]),
        (
            vec![
                "alice@unimi/file",
                "alice@unimi/folder",
                "alice@unimi/notes"
            ],
            &json!({ "year": 2026 })
        )
    );
    assert_eq!(net.ok("alice: policy show --item file")["policy"], OPEN);
    assert_eq!(net.ok("bob: policy show")["policy"], "hosting { permit }");
    assert_eq!(
        ["alice", "bob"].map(|node| net.ok(&format!("{node}: scrub"))["versions"].as_u64()),
        [Some(4), Some(1)]
    );
    assert_eq!(
        net.ok("sn1: walls")["subjects"],
        json!({ "bob@vu": { "granted": ["a"], "denied": ["b"] } })
    );
    assert_eq!(
        net.ok("alice: versions notes")["versions"][1]["writer"],
        "bob@vu"
    );
}
