//! Rules that miss a document only because of a namespace.

use phera_wire::Bundle;

use super::{assert_refused, bundle, rules, xsd};
use crate::views::format::review;

const LETTER: &str = r#"<letter xmlns="urn:clinic" xmlns:b="urn:bank:2"
    xmlns:i="http://www.w3.org/2001/XMLSchema-instance" xml:lang="it">
  <name secret="yes">Ada</name><b:name>First</b:name><b:iban b:kind="x" i:nil="false">XX00</b:iban>
  <plain xmlns=""/></letter>"#;

fn warnings(schema: Option<&Bundle>, document: &str, body: &str) -> Vec<String> {
    let body = format!(r#"namespace b = "urn:bank:2" namespace old = "urn:bank:1" {body}"#);
    let targets = rules(&body).targets().cloned().collect();
    review(schema, document.as_bytes(), targets).unwrap()
}

#[test]
fn a_forgotten_or_wrong_namespace_is_named_with_its_remedy() {
    let bank = r#"add `namespace n = "urn:bank:2"` to the view, and write `n:iban`"#;
    for (rule, wording) in [
        ("hide element iban", bank),
        (
            "hide element c:iban",
            r#"looks in the namespace "urn:clinic""#,
        ),
        ("hide element c:plain", "has it in no namespace"),
        ("hide attribute kind", "write `n:kind`"),
        ("hide attribute c:secret", "write `secret` without a prefix"),
        ("hide attribute lang", "write `xml:lang`"),
        (r#"hide path "//iban""#, bank),
        (r#"hide path "/letter/iban""#, "write `n:letter`"),
        (r#"hide path "//c:name | //c:iban""#, bank),
        (r#"hide path "//c:name[@c:secret='yes']""#, "write `secret`"),
        (
            r#"hide path "//b:name[@secret]""#,
            r#"has it in the namespace "urn:clinic""#,
        ),
        (
            r#"hide path "//old:*""#,
            r#"has it in the namespace "urn:bank:2""#,
        ),
        (
            "hide element iban hide element iban when subject.org == \"x\"",
            bank,
        ),
    ] {
        let found = warnings(None, LETTER, rule);
        assert!(
            found.len() == 1 && found[0].contains(wording),
            "{rule}: {found:?}"
        );
    }
}

#[test]
fn a_correct_rule_draws_no_warning() {
    for rule in [
        "hide element b:iban",
        "hide element c:name",
        "hide element c:absent",
        "hide element secret",
        "hide attribute nil",
        "hide element old:iban hide element b:iban",
        r#"hide path "//old:iban | //b:iban""#,
        r#"hide path "//c:name""#,
        r#"hide path "//c:name[@secret='no']""#,
        r#"hide path "//iban[.='other']""#,
        r#"hide path "//*[local-name()='iban']""#,
        r#"namespace x = "urn:extras" hide path "//x:*""#,
    ] {
        assert_eq!(warnings(None, LETTER, rule), [""; 0], "{rule}");
    }
}

#[test]
fn a_schema_that_declares_both_names_does_not_silence_the_warning() {
    let schema = xsd(
        r#"targetNamespace="urn:clinic" xmlns="urn:clinic""#,
        r#"<xs:element name="id"/><xs:element name="key" substitutionGroup="id"/>
           <xs:element name="r"><xs:complexType><xs:choice maxOccurs="2">
             <xs:element ref="id"/><xs:element name="id"/></xs:choice></xs:complexType></xs:element>"#,
    );
    let schema = bundle(&[("r.xsd", &schema)]);
    let count = |content: &str, rule| {
        let document = format!(r#"<c:r xmlns:c="urn:clinic">{content}</c:r>"#);
        warnings(Some(&schema), &document, rule).len()
    };
    assert_eq!(count("<c:id/>", "hide element id"), 1);
    assert_eq!(count("<id/>", "hide element c:id"), 1);
    assert_eq!(count("<id/><c:key/>", "hide element c:id"), 0);
    assert_refused(review(Some(&schema), b"<r/>", Vec::new()), "not valid");
}
