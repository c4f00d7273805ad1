//! A new version that changes more than its author meant.

use serde_json::json;

use crate::support::Net;
use crate::{OPEN, PAIR};

#[track_caller]
fn warns(net: &Net, line: &str, words: &str) {
    let warnings = net.ok(line)["warnings"].to_string();
    assert!(warnings.contains(words), "{line}: {warnings}");
}

#[track_caller]
fn is_quiet(net: &Net, line: &str) {
    assert_eq!(net.ok(line)["warnings"], json!([]), "{line}");
}

#[test]
fn attr_names_what_it_drops_and_keep_attrs_keeps_it() {
    let net = Net::new(PAIR);
    net.write("x", "text");
    net.write(
        "policy",
        "access { permit get  deny when has item.embargo and subject.org != owner.org }",
    );
    is_quiet(
        &net,
        "alice: publish ~/x --policy ~/policy --attr embargo=true --attr year=2025",
    );
    is_quiet(&net, "alice: publish ~/x --attr year=2026 --keep-attrs");
    assert_eq!(
        net.ok("alice: ls")["items"][0]["attrs"],
        json!({"embargo": true, "year": 2026})
    );
    assert_ne!(net.run("bob: get alice@unimi/x -o ~/got").code, 0);

    warns(
        &net,
        "alice: publish ~/x --attr year=2027",
        "has no embargo",
    );
    net.gets("bob", "alice@unimi/x", b"text");
}

#[test]
fn another_file_that_takes_over_an_item_by_its_name_is_pointed_out() {
    let net = Net::new(PAIR);
    net.write("open", OPEN);
    net.script(
        "mkdir public private run1 run2; echo x | tee {public,private}/report.pdf {run1,run2}/log",
    );
    is_quiet(&net, "alice: publish ~/public/report.pdf --policy ~/open");
    net.stop("alice").unwrap();
    net.start("alice").unwrap();
    assert_eq!(
        net.try_script("cd public; alice publish ./report.pdf")
            .stderr,
        ""
    );
    warns(
        &net,
        "alice: publish ~/private/report.pdf --dry-run",
        "public/report.pdf",
    );
    warns(
        &net,
        "alice: publish ~/private/report.pdf",
        "remove alice@unimi/report.pdf --version 3",
    );
    is_quiet(&net, "alice: publish ~/public/report.pdf --name report.pdf");
    net.ok("alice: remove report.pdf");
    is_quiet(&net, "alice: publish ~/private/report.pdf");

    for run in ["run1", "run2"] {
        net.script(&format!("ln -sfn {run} latest"));
        is_quiet(&net, "alice: publish ~/latest/log");
    }
}

#[test]
fn a_file_in_a_folders_place_is_pointed_out() {
    let net = Net::new(PAIR);
    net.write("team/a.csv", "a");
    net.write("c.csv", "c");
    net.write("shared", "access { permit get, put }");
    net.ok("alice: publish ~/team --policy ~/shared");
    is_quiet(&net, "bob: put alice@unimi/team ~/team");
    warns(&net, "bob: put alice@unimi/team ~/c.csv", "was a folder");
    net.gets("bob", "alice@unimi/team/a.csv --version 2", b"a");
    warns(&net, "alice: publish ~/team", "was a file");
}

#[test]
fn publish_says_that_a_view_rule_misses_a_namespace() {
    let net = Net::new(PAIR);
    net.write("s.xml", r#"<Doc xmlns="urn:t"><IBAN>XX00</IBAN></Doc>"#);
    net.write("policy", "access { permit get } view { hide element IBAN }");
    warns(
        &net,
        "alice: publish ~/s.xml --policy ~/policy --dry-run",
        "IBAN",
    );
    warns(&net, "alice: publish ~/s.xml --policy ~/policy", "urn:t");
}

#[test]
fn a_terminal_is_asked_before_an_item_is_opened_or_taken_over() {
    let net = Net::new(PAIR);
    net.script("mkdir old new; echo old > old/x; echo new > new/x; alice publish old/x");
    net.write("open", OPEN);
    let answer = |code, typed, arguments: &str| {
        let command = format!("phera-node --dir ../alice publish {arguments}");
        net.on_terminal(code, typed, &command)
    };
    assert!(!answer(0, "", "old/x").contains("Go ahead?"));
    assert!(answer(1, "n\n", "old/x --policy open").contains("this opens x to"));
    assert!(answer(1, "\n", "new/x").contains("takes over"));
    assert_eq!(net.gets("alice", "x", b"old\n")["version"], 2);
    assert_eq!(answer(0, "y\n", "new/x").matches("takes over").count(), 1);
    assert!(!answer(0, "", "new/x --policy open --yes").contains("Go ahead?"));
    net.gets("bob", "alice@unimi/x", b"new\n");

    net.write(
        "misspelt",
        r#"access { permit get when subject.org in ["unimi", "uv"] }"#,
    );
    warns(
        &net,
        "alice: publish ~/new/x --name y --policy ~/misspelt",
        "uv",
    );
}
