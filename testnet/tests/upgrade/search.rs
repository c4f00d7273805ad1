//! Beginnings of words and file names, beside members of the first release.

use serde_json::json;

use crate::support::{items, texts};
use crate::{OPEN, mixed};

/// A node of each release behind a supernode of each release.
const CROSSED: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
node = [
  { name = "ann", org = "unimi" }, { name = "amy", org = "unimi", policy = "hosting { permit }" },
  { name = "bob", org = "vu" }, { name = "ben", org = "vu" },
]
"#;
const RELEASED: [&str; 3] = ["sn2", "amy", "ben"];

#[test]
fn a_search_for_beginnings_is_incomplete_while_a_supernode_cannot_match_them() {
    let net = mixed(CROSSED, &RELEASED);
    net.publish("ann", "rainfall", 10, OPEN);
    net.publish("bob", "rainbow", 10, OPEN);
    for asker in ["ann", "bob"] {
        let found = net.ok(&format!("{asker}: search rain*"));
        assert_eq!(items(&found), ["ann@unimi/rainfall"]);
        assert_eq!(
            (&found["complete"], &found["outdated"]),
            (&json!(false), &json!(["sn2@vu"]))
        );
        let whole = net.ok(&format!("{asker}: search rainbow"));
        assert_eq!(
            (items(&whole), &whole["complete"]),
            (vec!["bob@vu/rainbow"], &json!(true))
        );
    }
    assert_eq!(net.ok("amy: search rain*")["complete"], false);
}

#[test]
fn an_indexed_folder_is_hosted_and_got_by_the_first_release() {
    let net = mixed(CROSSED, &RELEASED);
    net.write("trial/rain.csv", "wet");
    net.write("open", OPEN);
    net.ok("ann: publish ~/trial --index-files --policy ~/open");
    net.ok("ann: place trial --replicas 1");
    assert_eq!(
        net.ok("ann: search rain")["items"][0]["paths"],
        json!(["rain.csv"])
    );
    for asker in ["amy", "bob", "ben"] {
        assert_eq!(
            items(&net.ok(&format!("{asker}: search rain"))),
            ["ann@unimi/trial"]
        );
    }
    let without_paths = net.ok("bob: search rain");
    assert_eq!(
        (&without_paths["complete"], &without_paths["outdated"]),
        (&json!(false), &json!(["sn2@vu"]))
    );
    assert_eq!(net.ok("bob: search")["complete"], true);
    net.ok("ann: stop");
    net.ok("ben: get ann@unimi/trial -o ~/got");
    assert_eq!(net.read("got/rain.csv"), b"wet");

    let behind_released = net.ok("bob: publish ~/trial --index-files");
    assert!(texts(&behind_released["warnings"])[0].contains("upgrade it"));
}
