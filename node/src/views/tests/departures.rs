//! Schemas that stray from the standard, as published ones do.

use phera_wire::Bundle;

use super::{assert_refused, bundle, view_under, xsd};
use crate::views::check_bundle;
use crate::views::format::validate;

/// `Track` allows an element that its base does not.
const LOOSE_RESTRICTION: &str = r#"
  <xs:complexType name="Path"><xs:sequence><xs:element name="step" minOccurs="0"/></xs:sequence>
    <xs:attribute name="by" type="Secret"/></xs:complexType>
  <xs:complexType name="Track"><xs:complexContent><xs:restriction base="Path">
    <xs:group ref="Fixes"/></xs:restriction></xs:complexContent></xs:complexType>
  <xs:group name="Fixes"><xs:sequence>
    <xs:element name="fix" type="Secret"/><xs:element name="speed" type="xs:int"/></xs:sequence></xs:group>
  <xs:element name="r"><xs:complexType><xs:sequence>
    <xs:element name="track" type="Track"/><xs:element name="fix" type="xs:string"/></xs:sequence></xs:complexType></xs:element>"#;

fn schema(body: &str) -> Bundle {
    let secret =
        r#"<xs:simpleType name="Secret"><xs:restriction base="xs:string"/></xs:simpleType>"#;
    bundle(&[("r.xsd", &xsd("", &format!("{secret}{body}")))])
}

#[track_caller]
fn assert_warned(schema: &Bundle, wording: &str) {
    let warnings = check_bundle(schema).unwrap();
    let names_both = |it: &String| it.contains("r.xsd:") && it.contains(wording);
    assert!(warnings.iter().any(names_both), "{warnings:?}");
}

#[test]
fn a_restriction_may_allow_more_than_its_base_and_is_held_to_what_it_says() {
    assert_eq!(check_bundle(&schema("")), Ok(Vec::new()));
    let schema = schema(LOOSE_RESTRICTION);
    assert_warned(&schema, "not a valid restriction");
    let document = |track| format!("<r><track by='a'>{track}</track><fix>c</fix></r>");
    let view = |rule| {
        view_under(
            Some(&schema),
            document("<fix>b</fix><speed>1</speed>"),
            rule,
        )
    };
    assert_eq!(
        view("hide type Secret").unwrap(),
        "<r><track><speed>1</speed></track><fix>c</fix></r>"
    );
    assert_eq!(view("hide type Path").unwrap(), "<r><fix>c</fix></r>");
    for track in ["<step/>", "<fix/>", "<fix/><speed>fast</speed>"] {
        assert_refused(
            validate(Some(&schema), document(track).as_bytes()),
            "not valid",
        );
    }
}

#[test]
fn a_departure_masks_no_other_fault() {
    for fault in [
        r#"<xs:element name="e" type="xs:int" default="none"/>"#,
        r#"<xs:element name="e" type="Gone"/>"#,
        r#"<xs:element name="e" type="xs:int" substitutionGroup="r"/>"#,
        r#"<xs:complexType name="A" final="extension"><xs:complexContent><xs:extension base="Track"/></xs:complexContent></xs:complexType>
           <xs:complexType name="B"><xs:complexContent><xs:extension base="A"/></xs:complexContent></xs:complexType>"#,
        r#"<xs:attributeGroup name="g"><xs:attributeGroup ref="g"/></xs:attributeGroup>"#,
    ] {
        let schema = schema(&format!("{LOOSE_RESTRICTION}{fault}"));
        assert_refused(check_bundle(&schema), "does not compile");
    }
}

#[test]
fn what_may_match_in_two_ways_is_hidden_if_either_would_hide_it() {
    let plain = r#"<xs:element name="a" type="xs:string"/>"#;
    let secret = r#"<xs:element name="a" type="Secret"/>"#;
    let around = |inner| {
        format!(
            r#"<xs:element name="box"><xs:complexType><xs:sequence>{inner}</xs:sequence></xs:complexType></xs:element>"#
        )
    };
    for (one, other, content, left) in [
        (plain, secret, "<a>x</a>", ""),
        (r#"<xs:any processContents="lax"/>"#, secret, "<a>x</a>", ""),
        (
            r#"<xs:any processContents="skip"/>"#,
            secret,
            "<a>x</a>",
            "",
        ),
        (
            &around(plain),
            &around(secret),
            "<box><a>x</a></box>",
            "<box/>",
        ),
    ] {
        for ways in [[one, other].concat(), [other, one].concat()] {
            let schema = schema(&format!(
                r#"{plain}<xs:element name="r"><xs:complexType><xs:sequence><xs:group ref="g"/>
                   <xs:choice>{ways}</xs:choice></xs:sequence></xs:complexType></xs:element>
                   <xs:group name="g"><xs:sequence><xs:element name="n" type="xs:int">
                     <xs:unique name="u"><xs:selector xpath="."/><xs:field xpath="."/></xs:unique>
                   </xs:element></xs:sequence></xs:group>"#
            ));
            assert_warned(&schema, "strays");
            let view = view_under(
                Some(&schema),
                format!("<r><n>1</n>{content}</r>"),
                "hide type Secret",
            );
            assert_eq!(view.unwrap(), format!("<r><n>1</n>{left}</r>"), "{ways}");
            assert_refused(validate(Some(&schema), b"<r><n>1</n></r>"), "not valid");
        }
    }
}

#[test]
fn a_pattern_may_leave_a_hyphen_unescaped() {
    let schema = schema(
        r#"<xs:element name="r"><xs:simpleType><xs:restriction base="xs:string">
           <xs:pattern xmlns:n='urn:"value=' value = '[a-z-&amp;"]+'/></xs:restriction></xs:simpleType></xs:element>"#,
    );
    assert_eq!(validate(Some(&schema), b"<r>a-&amp;\"</r>"), Ok(()));
    assert_refused(validate(Some(&schema), b"<r>a+</r>"), "not valid");
}

#[test]
fn the_schema_for_schemas_may_describe_the_built_in_types() {
    let own = xsd(
        r#"targetNamespace="http://www.w3.org/2001/XMLSchema""#,
        r#"<xs:simpleType name="int"><!-- </xs:simpleType> --><xs:restriction base="xs:anySimpleType">
           <xs:whiteSpace value="collapse"/></xs:restriction></xs:simpleType><xs:element name="level" type="xs:int"/>"#,
    );
    let root = xsd(
        "",
        r#"<xs:import namespace="http://www.w3.org/2001/XMLSchema" schemaLocation="own.xsd"/>
           <xs:element name="r"><xs:complexType><xs:sequence><xs:element ref="xs:level"/></xs:sequence></xs:complexType></xs:element>"#,
    );
    let schema = bundle(&[("r.xsd", &root), ("own.xsd", &own)]);
    let check = |level| {
        let text =
            format!("<r><level xmlns='http://www.w3.org/2001/XMLSchema'>{level}</level></r>");
        validate(Some(&schema), text.as_bytes())
    };
    assert_eq!(check("1"), Ok(()));
    assert_refused(check("one"), "not valid");
}
