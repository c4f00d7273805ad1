use phera_policy::Decision::{Indeterminate, Permit};
use phera_policy::{Block, Document};

use crate::write::{
    SUBJECT, always, attribute, expr, permit_when, policy, policy_set, rule, with_rules,
};
use crate::{ask, ask_block, assert_says, load, refusal, source, truth};

fn strays(document: &Document) -> bool {
    document.required_features().contains("xacml-departures")
}

fn warnings(document: &Document) -> Vec<String> {
    document
        .warnings()
        .iter()
        .map(|it| it.to_string())
        .collect()
}

/// It must load with a warning, require the feature, and permit one value of `a` but not the other.
#[track_caller]
fn assert_forgiven(text: &str, wording: &str, [permitted, refused]: [&str; 2]) {
    let document = load(text).unwrap_or_else(|error| panic!("{}", error.render("test")));
    assert_says(&warnings(&document).join("\n"), wording);
    assert!(strays(&document), "{wording}");
    for (value, expected) in [(permitted, true), (refused, false)] {
        let request = serde_json::json!({"subject": {"a": value, "name": value}}).to_string();
        let outcome = ask_block(&document, Block::Access, &request);
        assert_eq!(outcome.permits(), expected, "{wording}: {value}");
    }
}

#[test]
fn an_operand_is_read_as_the_type_that_its_function_takes() {
    for (condition, wording, values) in [
        (
            r"(any-of &anyURI-regexp-match 'anyURI: ^https://a\.example/open/ ' @anyURI:a)",
            "a pattern of `anyURI-regexp-match` is typed `anyURI`",
            ["https://a.example/open/x", "https://a.example/shut/x"],
        ),
        (
            "(any-of &rfc822Name-match rfc822Name:vu.example @rfc822Name:a)",
            "is typed `rfc822Name`, and is read as the `string`",
            ["bob@VU.example", "bob@evu.example"],
        ),
        (
            "(string-is-in anyURI:urn:x @anyURI:a)",
            "an operand of `string-is-in` is typed `anyURI`",
            ["urn:x", "urn:y"],
        ),
        (
            "(anyURI-equal anyURI:urn:x (string-one-and-only @string:a))",
            "is typed `string`, and is read as the `anyURI`",
            ["urn:x", "urn:y"],
        ),
        (
            "(x500Name-is-in 'string:CN=Ann, O=VU' @x500Name:a)",
            "is read as the `x500Name`",
            ["cn=Ann,o=VU", "cn=Bob,o=VU"],
        ),
        (
            "(string-subset string:x @string:a)",
            "read as a bag of one",
            ["x", "y"],
        ),
        (
            "(any-of &double-less-than integer:2 @double:a)",
            "is read as the `double`",
            ["2.5", "2"],
        ),
    ] {
        assert_forgiven(&permit_when(condition), wording, values);
    }
}

#[test]
fn a_misspelt_value_is_read_if_it_can_mean_one_thing() {
    for (kind, written, meant, other) in [
        ("time", "2:12:34", "02:12:34", "14:12:34"),
        ("time", "8:30+0100", "08:30:00+01:00", "08:30:00"),
        ("date", "2017-10-16-0400", "2017-10-16-04:00", "2017-10-16"),
        (
            "dateTime",
            "2017-10-16 00:00:00-0400",
            "2017-10-16T00:00:00-04:00",
            "2017-10-16T00:00:00",
        ),
        ("boolean", "True", "true", "false"),
    ] {
        let text = permit_when(&format!("({kind}-is-in '{kind}:{written}' @{kind}:a)"));
        assert_forgiven(&text, &format!("is read as `{meant}`"), [meant, other]);
    }
}

#[test]
fn slips_in_identifiers_and_structure_are_forgiven() {
    let text = permit_when("(any-of &integer-less-than-or-equal integer:5 @integer:a)");
    assert!(!strays(&load(&text).unwrap()));
    let (rules, integer) = (
        "urn:oasis:names:tc:xacml:3.0:rule-",
        r#"DataType="integer""#,
    );
    for (standard, slip, wording) in [
        (rules, "identifier:rule-", "read as `deny-overrides`"),
        (
            rules,
            "urn:oasis:names:tc:rule-",
            "read as `deny-overrides`",
        ),
        (
            "deny-overrides",
            "deny-\n  overrides",
            "read as `deny-overrides`",
        ),
        (
            "less-than-or",
            "less-or",
            "read as `integer-less-than-or-equal`",
        ),
        ("function:any-of", "function:Any-Of", "read as `any-of`"),
        (integer, r#"DataType="xs:long""#, "XMLSchema#integer`"),
        (
            integer,
            r#"DataType="http;//www.w3.org/2001/XMLSchema#Integer""#,
            "XMLSchema#integer`",
        ),
        (r#"="false""#, r#"="False""#, "read as `false`"),
        ("MustBe", r#"ContextSelectorId="" MustBe"#, "is ignored"),
        (r#"RuleId="r""#, "", "`Rule` has no `RuleId`"),
        (r#"PolicyId="p""#, "", "`Policy` has no `PolicyId`"),
        (
            "<Policy ",
            "<?xml version='1.0'?><!-- Licence, é -->\n<?xml version='1.0'?><Policy ",
            "does not start the file",
        ),
        (
            "<Policy ",
            "<?xml version='1.0'?>\n<!DOCTYPE xml><Policy ",
            "DOCTYPE is ignored",
        ),
    ] {
        assert_forgiven(&text.replace(standard, slip), wording, ["5", "4"]);
    }
    let by_id = "(string-is-in string:ann @string:urn:oasis:names:tc:xacml:1.0:subject:subject-id)";
    let text = permit_when(by_id).replace(&format!(r#"Category="{SUBJECT}""#), "");
    assert_forgiven(&text, "has no `Category`, and is sought in", ["ann", "bob"]);
}

#[test]
fn one_alternative_needs_no_list_around_it() {
    let operands = expr("string:x @string:a");
    let one = format!(
        r#"<Subject><SubjectMatch MatchId="string-equal">{operands}</SubjectMatch></Subject>"#
    );
    let under = |target: &str| {
        with_rules(&format!(
            "<Target>{target}</Target>{}",
            rule("Permit", "boolean:1")
        ))
    };
    assert_forgiven(&under(&one), "no `Subjects` around it", ["x", "y"]);
    assert_says(&refusal(&under(&one.repeat(2))), "in one `Subjects`");
}

#[test]
fn hl7_values_are_equal_if_both_their_parts_are() {
    let coded = |system| {
        format!(r#"<CodedValue xmlns="urn:hl7-org:v3" code="HCP" codeSystem="{system}"/>"#)
    };
    let text = permit_when("(any-of &EQUAL CV:VALUE @CV:a)")
        .replace("function:EQUAL", "urn:hl7-org:v3:function:CV-equal")
        .replace("\"CV\"", "\"urn:hl7-org:v3#CV\"")
        .replace("<![CDATA[VALUE]]>", &coded("1.2"));
    assert_forgiven(&text, "like `codeSystem|code`", ["1.2|HCP", "1.3|HCP"]);
    // A bare code must not slip past a deny.
    assert_eq!(
        ask(&text, r#"{"subject": {"a": "HCP"}}"#).decision,
        Indeterminate
    );
    for (system, expected) in [("1.2", true), ("1.3", false)] {
        let role = attribute("a", "urn:hl7-org:v3#CV", &coded(system));
        let request = format!("<Request><Subject>{role}</Subject></Request>");
        assert_eq!(ask(&text, &request).permits(), expected);
    }
    assert_says(
        &refusal(&text.replace("code=", "cod=")),
        "not a valid HL7 value",
    );
}

#[test]
fn what_might_mean_two_things_is_still_refused() {
    let plain = permit_when("(string-is-in string:x @string:a)");
    let hosting = always("urn:phera:block:hosting", "Permit");
    for (text, wording) in [
        (
            permit_when("(string-is-in x500Name:cn=a @string:a)"),
            "this is one `x500Name`",
        ),
        (
            permit_when("(integer-is-in string:5 @integer:a)"),
            "this is one `string`",
        ),
        (
            permit_when("(x500Name-is-in x500Name:cn=a @string:a)"),
            "a bag of `string`",
        ),
        (
            permit_when("(dateTime-is-in dateTime:2026-03-01 @dateTime:a)"),
            "not a valid",
        ),
        (
            permit_when("(time-is-in 'time:2:12 PM' @time:a)"),
            "not a valid",
        ),
        (
            plain.replace(&format!(r#"Category="{SUBJECT}""#), ""),
            "has no `Category`",
        ),
        (
            plain.replace("function:", "org.acme.function."),
            "an extension may mean anything",
        ),
        (
            plain.replace("\"string\"", "\"urn:acme#string\""),
            "is not supported",
        ),
        (
            format!("<!DOCTYPE Policy SYSTEM 'defaults.dtd'>{plain}"),
            "a DOCTYPE",
        ),
        (hosting.replace("PolicyId", "PolicyID"), "has no `PolicyId`"),
    ] {
        assert_says(&refusal(&text), wording);
    }
}

#[test]
fn conversions_count_towards_the_depth() {
    let nested = |depth| {
        let (open, close) = ("(boolean-one-and-only ".repeat(depth), ")".repeat(depth));
        permit_when(&format!("{open}boolean:true{close}"))
    };
    assert!(ask(&nested(90), "{}").permits());
    assert_says(&refusal(&nested(150)), "nested more than 200 deep");
}

#[test]
fn a_request_with_a_misspelt_type_does_not_slip_past() {
    let role = attribute("a", "xs:String", "banned");
    let request = format!("\n<?xml version='1.0'?><Request><Subject>{role}</Subject></Request>");
    let found = truth("(string-is-in string:banned @string:a)", &request);
    assert_eq!(found, Some(true));
}

#[test]
fn a_string_that_an_editor_has_indented_is_pointed_out() {
    let document = load(&permit_when("(string-is-in 'string:\n  x\n' @string:a)")).unwrap();
    assert_says(&warnings(&document)[0], "around this string are part of it");
    assert!(!strays(&document));
}

#[test]
fn a_departure_in_a_referenced_file_is_told_once_at_its_reference() {
    let straying = rule("Permit", "(string-equal anyURI:x string:x)");
    let refer = |id| format!("\n<PolicyIdReference>{id}</PolicyIdReference>");
    let root = policy_set("s", "1.0:first-applicable", &(refer("first") + &refer("p")));
    let load = |rules: String| {
        let references = [
            policy("first", "3.0:deny-overrides", ""),
            with_rules(&rules),
        ];
        let document = Document::parse(&source(&root, &references)).unwrap();
        (ask_block(&document, Block::Access, "{}").decision, document)
    };
    let (decision, document) = load(straying.repeat(3));
    assert!(decision == Permit && strays(&document));
    assert_eq!(
        (document.warnings().len(), document.warnings()[0].line()),
        (1, 3)
    );
    assert_says(&warnings(&document)[0], "in the file of `p`, line 1");

    // The first release loaded this, since it read no further than the operand.
    assert_eq!(load(straying + "<Rule/>").0, Indeterminate);
}
