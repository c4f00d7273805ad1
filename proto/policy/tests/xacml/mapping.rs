use phera_policy::{Block, Decision, Document, RequestFile, Source, Status};

use crate::write::{SUBJECT, always, attribute, permit_when, policy_set, with_rules};
use crate::{ask, ask_block, assert_says, load, refusal, truth};

const STANDARD: &str = "urn:oasis:names:tc:xacml:";

const REQUEST: &str = r#"{
    "action": "put",
    "subject": {"name": "bob", "org": "vu", "roles": ["staff", "chair"], "level": 2, "until": "2027-01-01"},
    "owner": {"name": "alice", "org": "unimi"},
    "host": {"name": "h", "org": "purdue"},
    "item": {"name": "reports/q3.csv", "size": 10, "urn:phera:owner:org": "forged"}
}"#;

#[test]
fn each_entity_has_its_category_and_ids() {
    let resource = "~3.0:attribute-category:resource";
    let environment = "~3.0:attribute-category:environment";
    for (category, id, kind, expected) in [
        (SUBJECT, "org", "string", "vu"),
        (SUBJECT, "~1.0:subject:subject-id", "rfc822Name", "bob@VU"),
        (SUBJECT, "~1.0:subject:subject-id-qualifier", "string", "vu"),
        (SUBJECT, "~2.0:subject:role", "anyURI", "chair"),
        (SUBJECT, "urn:phera:host:org", "string", "purdue"),
        (
            "urn:phera:category:owner",
            "subject-id",
            "string",
            "alice@unimi",
        ),
        ("urn:phera:category:host", "org", "string", "purdue"),
        (
            resource,
            "~1.0:resource:resource-id",
            "anyURI",
            "alice@unimi/reports/q3.csv",
        ),
        (resource, "size", "integer", "10"),
        (resource, "urn:phera:owner:org", "string", "unimi"),
        (
            "~3.0:attribute-category:action",
            "~1.0:action:action-id",
            "string",
            "put",
        ),
        (
            environment,
            "~1.0:environment:current-time",
            "time",
            "13:00:00+01:00",
        ),
        (
            environment,
            "~1.0:environment:current-date",
            "date",
            "2026-03-04",
        ),
        (
            environment,
            "current-dateTime",
            "dateTime",
            "2026-03-04T12:00:00Z",
        ),
        (environment, "weekday", "string", "wed"),
    ] {
        let text = permit_when(&format!("({kind}-is-in {kind}:{expected} @{kind}:{id})"));
        let text = text.replace(SUBJECT, category).replace('~', STANDARD);
        assert!(ask(&text, REQUEST).permits(), "{category} {id}");
        assert_eq!(load(&text).unwrap().warnings(), []);
    }
}

#[test]
fn values_convert_to_the_type_that_is_asked_for() {
    for (condition, expected) in [
        ("(double-is-in double:2 @double:level)", Some(true)),
        ("(string-is-in string:2 @string:level)", Some(true)),
        ("(date-is-in date:2027-01-01 @date:until)", Some(true)),
        ("(integer-is-in integer:1 @integer:org)", None),
        ("(integer-is-in integer:1 @integer:missing)", Some(false)),
        ("(integer-is-in integer:1 @integer:missing!)", None),
    ] {
        assert_eq!(truth(condition, REQUEST), expected, "{condition}");
    }
}

#[test]
fn an_issuer_is_found_only_in_xacml_requests() {
    let issued = |text: &str| text.replace("AttributeId=", r#"Issuer="ca" AttributeId="#);
    let text = issued(&permit_when("(string-is-in string:vu @string:org)"));
    assert!(!ask(&text, REQUEST).permits());
    assert_says(
        &load(&text).unwrap().warnings()[0].to_string(),
        "remove `Issuer`",
    );
    let request = format!(
        "<Request><Subject>{}</Subject></Request>",
        attribute("org", "string", "vu")
    );
    assert!(!ask(&text, &request).permits());
    assert!(ask(&text, &issued(&request)).permits());
}

#[test]
fn a_malformed_value_spoils_only_what_reads_it() {
    let attributes = attribute("n", "integer", "two") + &attribute("org", "string", "vu");
    let request = format!("<Request><Subject>{attributes}</Subject></Request>");
    assert_eq!(
        truth("(string-is-in string:vu @string:org)", &request),
        Some(true)
    );
    let reader = permit_when("(integer-is-in integer:2 @integer:n)");
    assert_eq!(ask(&reader, &request).status, Status::SyntaxError);
}

#[test]
fn an_xacml_request_can_ask_the_policy_language() {
    let native = r#"access {
        permit get when subject.name == "bob" and subject.org == "vu" and "staff" in subject.roles
          and owner.org == "unimi" and item.name == "a/b.csv" and item.size > 9 and host.org == "purdue"
          and env.date == 2030-05-06 and env.time in 07:00..08:00
    }"#;
    let request = |action, more: &str| {
        let subject = attribute("~1.0:subject:subject-id", "rfc822Name", "bob@vu")
            + &attribute("~2.0:subject:role", "anyURI", "staff");
        let resource = attribute("~1.0:resource:resource-id", "anyURI", "alice@unimi/a/b.csv")
            + &attribute("size", "integer", "10");
        let host = attribute("org", "string", "purdue");
        let action = attribute("~1.0:action:action-id", "string", action);
        let now = attribute(
            "~1.0:environment:current-dateTime",
            "dateTime",
            "2030-05-06T09:30:00+02:00",
        );
        format!(
            r#"<Request xmlns="~1.0:context"><Subject>{subject}{more}</Subject>
                 <Subject SubjectCategory="urn:phera:category:host">{host}</Subject>
                 <Resource>{resource}</Resource><Action>{action}</Action><Environment>{now}</Environment>
               </Request>"#
        )
        .replace('~', STANDARD)
    };
    for (action, permitted) in [
        ("get", true),
        ("read", true),
        ("list", true),
        ("write", false),
        ("erase", false),
    ] {
        assert_eq!(
            ask(native, &request(action, "")).permits(),
            permitted,
            "{action}"
        );
    }
    let two_orgs = request("get", &attribute("org", "string", "acme"));
    assert_eq!(ask(native, &two_orgs).decision, Decision::Indeterminate);
}

#[test]
fn requests_for_several_decisions_are_refused() {
    for (body, wording) in [
        ("<Resource/><Resource/>", "one decision at a time"),
        ("<MultiRequests/>", "`MultiRequests` is not supported"),
        ("<Subject><Attribute/></Subject>", "has no `AttributeId`"),
    ] {
        let error = RequestFile::parse(format!("<Request>{body}</Request>").as_bytes());
        assert_says(&error.unwrap_err().to_string(), wording);
    }
}

fn blocks(text: &str, block: Option<Block>) -> Result<(Vec<Block>, bool), String> {
    let document = Document::parse(&Source {
        block,
        ..text.into()
    })
    .map_err(|e| e.to_string())?;
    Ok((document.blocks().collect(), document.block_was_assumed()))
}

#[test]
fn a_block_is_chosen_named_or_assumed() {
    use Block::{Access, Hosting, Serving};
    let (plain, named) = (
        with_rules(""),
        always("urn:phera:block:hosting:v2", "Permit"),
    );
    assert_eq!(blocks(&plain, None), Ok((vec![Access], true)));
    assert_eq!(blocks(&plain, Some(Access)), Ok((vec![Access], false)));
    assert_eq!(blocks(&named, None), Ok((vec![Hosting], false)));
    assert_eq!(blocks(&named, Some(Serving)), Ok((vec![Serving], false)));
    assert_says(
        &refusal(&always("urn:phera:block:hostng", "Permit")),
        "did you mean `hosting`?",
    );

    let set = |second: &str| policy_set("s", "3.0:deny-overrides", &(named.clone() + second));
    let both = set(&always("urn:phera:block:serving", "Deny"));
    let document = load(&both).unwrap();
    assert_eq!(
        ask_block(&document, Hosting, "{}").decision,
        Decision::Permit
    );
    assert_eq!(ask_block(&document, Serving, "{}").decision, Decision::Deny);
    assert_eq!(blocks(&both, Some(Serving)), Ok((vec![Serving], false)));
    assert_says(
        &blocks(&both, Some(Access)).unwrap_err(),
        "no part for `access`",
    );
    assert_says(&refusal(&set(&plain)), "names no block");
}
