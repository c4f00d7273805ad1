use phera_policy::Decision::{self, Deny, Indeterminate, Permit};
use phera_policy::{Block, Document};

use crate::write::{always, permit_when, policy, policy_set, rule};
use crate::{ask_block, assert_says, source};

fn refer(attributes: &str, id: &str) -> String {
    format!("<PolicyIdReference {attributes}>\n {id} </PolicyIdReference>")
}

fn root(body: &str) -> String {
    policy_set("root", "3.0:deny-overrides", body)
}

fn decide(text: &str, references: &[String]) -> Result<Decision, String> {
    let document = Document::parse(&source(text, references)).map_err(|e| e.to_string())?;
    Ok(ask_block(&document, Block::Access, "{}").decision)
}

#[test]
fn the_latest_allowed_version_is_taken() {
    let versioned = |version: &str| {
        always("p", "Permit").replace("<Policy ", &format!(r#"<Policy Version="{version}" "#))
    };
    let all = ["1.0", "1.2.3", "1.10", "2.0", "1.9"].map(versioned);
    for (attributes, expected) in [
        ("", "2.0"),
        (r#"Version="1.0""#, "1.0"),
        (r#"Version="1.*""#, "1.10"),
        (r#"Version="1.*.3""#, "1.2.3"),
        (r#"Version="1.2.+""#, "1.2.3"),
        (r#"LatestVersion="1.9""#, "1.9"),
        (r#"LatestVersion="1.*""#, "1.10"),
        (r#"EarliestVersion="1.*" LatestVersion="1.3""#, "1.2.3"),
    ] {
        let kept = source(&root(&refer(attributes, "p")), &all).without_unused_references();
        assert_eq!(kept.references, [versioned(expected)], "{attributes}");
    }
    let too_new = root(&refer(r#"EarliestVersion="2.0.1""#, "p"));
    assert_says(&decide(&too_new, &all).unwrap_err(), "no version of `p`");
}

#[test]
fn files_that_are_not_used_do_no_harm_and_are_dropped() {
    let text = root("<PolicySetIdReference>set</PolicySetIdReference>");
    let set = policy_set("set", "1.0:first-applicable", &refer("", "leaf"));
    let leaf = always("leaf", "Deny");
    let folder = [
        "not XML".repeat(1 << 20),
        set.clone(),
        "<Policy".into(),
        permit_when("integer:1"),
        text.clone(),
        leaf.clone(),
        leaf.clone(),
    ];
    assert_eq!(decide(&text, &folder), Ok(Deny));
    let kept = source(&text, &folder).without_unused_references();
    assert_eq!(kept.references, [set, leaf]);
    assert_eq!(
        source("serving { permit }", &folder)
            .without_unused_references()
            .references,
        [""; 0]
    );
}

#[test]
fn a_reference_that_cannot_be_followed_says_why() {
    let to_set = |id| format!("<PolicySetIdReference>{id}</PolicySetIdReference>");
    let set = |id, body: String| policy_set(id, "3.0:deny-overrides", &body);
    let to_p = refer("", "p");
    for (body, references, wording) in [
        (
            &to_p,
            vec![],
            "no policy with the id `p`; put its file in the folder",
        ),
        (
            &to_p,
            vec![set("p", String::new())],
            "`p` is a `PolicySet`, not a `Policy`",
        ),
        (
            &to_p,
            vec![always("p", "Permit"), always("p", "Deny")],
            "two different files",
        ),
        (
            &to_p,
            vec![always("p", "Deny").replace("</Rule>", "")],
            "malformed XML",
        ),
        (
            &to_p,
            vec![format!("\n\n{}", permit_when("integer:1"))],
            "in the file of `p`, line 3",
        ),
        (
            &refer(r#"version="2""#, "p"),
            vec![],
            "did you mean `Version`?",
        ),
        (
            &refer(r#"Version="+.1""#, "p"),
            vec![],
            "not a version pattern",
        ),
        (&to_set("root"), vec![], "`root` form a cycle"),
        (
            &to_set("a"),
            vec![set("a", to_set("b")), set("b", to_set("a"))],
            "`a` form a cycle",
        ),
    ] {
        assert_says(&decide(&root(body), &references).unwrap_err(), wording);
    }
}

#[test]
fn an_ill_typed_fallback_matters_only_when_it_is_reached() {
    let chain = policy_set(
        "s",
        "1.0:first-applicable",
        &(refer("", "first") + &refer("", "p")),
    );
    // This algorithm would overlook an ordinary error, and permit.
    let text = policy_set("root", "3.0:permit-unless-deny", &chain);
    let references = |applies| {
        let first = policy("first", "3.0:deny-overrides", &rule("Permit", applies));
        [first, permit_when("integer:1")]
    };
    assert_eq!(decide(&text, &references("boolean:true")), Ok(Permit));
    assert_eq!(
        decide(&text, &references("boolean:false")),
        Ok(Indeterminate)
    );
    let document = Document::parse(&source(&text, &references("boolean:true"))).unwrap();
    assert_says(&document.warnings()[0].to_string(), "must be a boolean");
}
