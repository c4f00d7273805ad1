//! What operators are shown of releases and features.

use serde_json::{Value, json};

use crate::support::{Net, texts};
use crate::{PAIR, RELEASED, THIS_VERSION, mixed, row};

const FEATURES: [&str; 3] = [
    "extensible-notices",
    "policy-requirements",
    "xacml-departures",
];

/// A node of each release behind a supernode of each release.
const CROSSED: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }, { name = "sn3", org = "purdue" }]
node = [
  { name = "ann", org = "unimi" }, { name = "amy", org = "unimi" },
  { name = "bob", org = "vu" }, { name = "cyd", org = "purdue" },
]
"#;

fn printed(net: &Net, member: &str, command: &str) -> String {
    let output = net.member(member).unwrap().command().arg(command).output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

/// What `doctor` finds and advises about releases.
fn diagnosis(doctor: &Value) -> String {
    let checks = doctor["checks"].as_array().unwrap().iter();
    let found = checks.filter(|check| check["check"] == "release");
    found.map(Value::to_string).collect()
}

#[test]
fn status_members_and_doctor_follow_an_upgrade() {
    let net = mixed(CROSSED, &["sn2", "amy"]);
    let old = RELEASED.version();
    for member in ["sn1", "ann"] {
        let status = net.ok(&format!("{member}: status"));
        assert_eq!(status["release"], THIS_VERSION);
        assert_eq!(texts(&status["features"]), FEATURES);
        let text = printed(&net, member, "status");
        assert!(
            text.contains(THIS_VERSION) && text.contains(FEATURES[1]),
            "{text}"
        );
    }
    assert_eq!(net.ok("ann: status")["supernode_release"], THIS_VERSION);
    assert_eq!(net.ok("bob: status")["supernode_release"], old);
    let supernodes = &net.ok("sn1: status")["supernodes"];
    assert_eq!(
        ["sn1", "sn2", "sn3"].map(|name| &row(supernodes, name)["release"]),
        [THIS_VERSION, old, THIS_VERSION]
    );

    // A supernode knows the releases of another's nodes too.
    let listed = net.until("sn3: members", |listed| {
        let release = |name| &row(&listed["members"], name)["release"];
        ["ann", "amy", "cyd"].map(release) == [THIS_VERSION, old, THIS_VERSION]
    });
    assert_eq!(row(&listed["members"], "ann")["features"], json!(FEATURES));
    assert_eq!(row(&listed["members"], "amy")["features"], json!([]));
    assert!(printed(&net, "sn3", "members").contains(old));

    for (member, behind) in [("ann", "sn2@vu"), ("sn1", "sn2@vu"), ("sn1", "amy@unimi")] {
        // Releases work together, so a member that is behind fails no check.
        let found = diagnosis(&net.ok(&format!("{member}: doctor")));
        assert!(
            found.contains(behind) && found.contains(old),
            "{member}: {found}"
        );
    }

    net.upgrade("sn2").unwrap();
    net.upgrade("amy").unwrap();
    net.until("sn3: members", |listed| {
        let mut members = listed["members"].as_array().unwrap().iter();
        members.all(|member| member["release"] == THIS_VERSION)
    });
    for member in ["ann", "sn1"] {
        net.until(&format!("{member}: doctor"), |doctor| {
            let found = diagnosis(doctor);
            found.contains(THIS_VERSION) && !found.contains(old)
        });
    }
}

/// A package replaces the program before the daemon is restarted.
#[test]
fn the_new_commands_can_show_and_stop_a_released_daemon() {
    let net = mixed(PAIR, &["sn1", "ann", "bob"]);
    for member in ["ann", "sn1"] {
        let before = net.ok(&format!("{member}: status"));
        net.set_release(member, None).unwrap();
        let status = net.ok(&format!("{member}: status"));
        assert_eq!(status["pid"], before["pid"]);
        assert_ne!(status["release"], THIS_VERSION);
        assert_eq!(net.ok(&format!("{member}: stop"))["was_running"], true);
        net.start(member).unwrap();
    }
}

#[test]
fn either_releases_commands_move_files_through_the_others_daemon() {
    let net = mixed(PAIR, &["ann"]);
    net.set_release("ann", None).unwrap();
    net.set_release("bob", Some(&crate::RELEASED)).unwrap();
    net.write("set/a", "first");
    net.write("policy", "access { permit get, put }");
    for (owner, writer) in [("ann", "bob"), ("bob", "ann")] {
        net.ok(&format!("{owner}: publish ~/set --policy ~/policy"));
        net.ok(&format!("{writer}: get {owner}@unimi/set -o ~/{writer}"));
        net.write(&format!("{writer}/a"), writer);
        net.ok(&format!("{writer}: put {owner}@unimi/set ~/{writer}"));
        net.gets(owner, "set/a", writer.as_bytes());
    }
    // The released daemon would publish what is to be left out.
    for more in ["--exclude a", "--dry-run", "--keep-attrs"] {
        net.fails(1, "restart it", &format!("ann: publish ~/set {more}"));
    }
    std::fs::copy(
        net.supernode("sn1").home().path("root.key"),
        net.path("set/key"),
    )
    .unwrap();
    net.fails(1, "restart it", "ann: publish ~/set");
    net.fails(2, "never publishes", "ann: publish ~/set/key");
}
