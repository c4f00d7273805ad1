//! Rules that take their meaning from a schema.

use phera_wire::Bundle;

use super::{assert_refused, bundle, rules, view_under, xsd};
use crate::views::format::{check_rules, validate};

fn clinic() -> Bundle {
    let body = r###"
      <xs:simpleType name="Id"><xs:restriction base="xs:token"><xs:pattern value="ID\w+"/></xs:restriction></xs:simpleType>
      <xs:simpleType name="Ids"><xs:list itemType="Id"/></xs:simpleType>
      <xs:simpleType name="IdOrDate"><xs:union memberTypes="Id xs:date"/></xs:simpleType>
      <xs:complexType name="Issued"><xs:simpleContent><xs:extension base="Id">
        <xs:attribute name="by"/></xs:extension></xs:simpleContent></xs:complexType>
      <xs:complexType name="Person"><xs:sequence><xs:element name="name" type="xs:string"/></xs:sequence></xs:complexType>
      <xs:complexType name="Patient"><xs:complexContent><xs:extension base="Person"/></xs:complexContent></xs:complexType>
      <xs:element name="remark" type="xs:string" abstract="true"/>
      <xs:element name="note" substitutionGroup="remark"/>
      <xs:element name="memo" substitutionGroup="note"/>
      <xs:attribute name="badge" type="Id"/>
      <xs:attributeGroup name="Stamps"><xs:attribute name="ward" form="qualified" type="xs:int"/></xs:attributeGroup>
      <xs:group name="Parts"><xs:choice>
        <xs:element ref="remark"/>
        <xs:element name="doctor" type="Person"/>
        <xs:element name="child"><xs:complexType><xs:complexContent>
          <xs:extension base="Patient"><xs:attribute name="mother" type="Id"/></xs:extension>
        </xs:complexContent></xs:complexType></xs:element>
        <xs:element name="card" type="Issued"/>
        <xs:element name="kin" type="Ids"/>
        <xs:element name="either" type="IdOrDate"/>
        <xs:element name="code" type="xs:QName" form="qualified"/>
        <xs:element name="key" type="xs:ID"/>
        <xs:element name="link" type="xs:IDREF"/>
        <xs:element name="extra"><xs:complexType><xs:sequence>
          <xs:any processContents="skip" maxOccurs="unbounded"/></xs:sequence></xs:complexType></xs:element>
      </xs:choice></xs:group>
      <xs:element name="file"><xs:complexType>
        <xs:group ref="Parts" minOccurs="0" maxOccurs="unbounded"/>
        <xs:attribute name="number" type="Id"/><xs:attribute ref="badge"/><xs:attributeGroup ref="Stamps"/>
      </xs:complexType></xs:element>"###;
    let schema = xsd(r#"targetNamespace="urn:clinic" xmlns="urn:clinic""#, body);
    bundle(&[("clinic.xsd", &schema)])
}

fn file(attributes: &str, content: &str) -> String {
    let xsi = "http://www.w3.org/2001/XMLSchema-instance";
    format!(r#"<c:file xmlns:c="urn:clinic" xmlns:i="{xsi}" {attributes}>{content}</c:file>"#)
}

/// The content marks what must go with `HID`, and what must stay with `KEPT`.
#[track_caller]
fn assert_hides(rules: &str, attributes: &str, content: &str) {
    let document = file(attributes, content);
    let view = view_under(Some(&clinic()), &document, rules).unwrap();
    assert!(view != "original" && !view.contains("HID"), "{view}");
    assert_eq!(
        view.matches("KEPT").count(),
        document.matches("KEPT").count(),
        "{view}"
    );
    validate(Some(&clinic()), view.as_bytes()).unwrap();
}

#[test]
fn an_element_takes_its_substitution_group_with_it() {
    let notes = "<c:note>HID</c:note><c:memo>HID</c:memo><doctor><name>KEPT</name></doctor>";
    assert_hides("hide element c:remark", "", notes);
    assert_hides(
        "hide element c:memo",
        "",
        "<c:note>KEPT</c:note><c:memo>HID</c:memo>",
    );
    assert_hides(
        "hide element card",
        "",
        "<card>IDHID</card><kin>IDKEPT</kin>",
    );
}

#[test]
fn a_type_takes_what_is_derived_from_it() {
    let people = |doctor| {
        format!(
            r#"<doctor><name>{doctor}</name></doctor><child><name>HID</name></child>
               <doctor i:type="c:Patient"><name>HID</name></doctor><c:note>KEPT</c:note>"#
        )
    };
    assert_hides("hide type c:Person", "", &people("HID"));
    assert_hides("hide type c:Patient", "", &people("KEPT"));
}

#[test]
fn a_simple_type_is_hidden_in_attributes_lists_unions_and_simple_content() {
    let content = r#"<card by="HID">IDHID</card><kin>IDHID ID2</kin><either>IDHID</either>
        <child mother="IDHID"><name>KEPT</name></child>"#;
    let attributes = r#"number="IDHID" c:badge="IDHID""#;
    assert_hides("hide type c:Id", attributes, content);
    let built_in =
        r#"namespace xs = "http://www.w3.org/2001/XMLSchema" hide type xs:normalizedString"#;
    assert_hides(built_in, attributes, &format!("{content}<key>HID</key>"));
    let narrowed = r#"<either i:type="c:Id">IDHID</either><card>IDKEPT</card>"#;
    assert_hides("hide type c:IdOrDate", "", narrowed);
}

#[test]
fn a_wildcard_that_skips_validation_lets_nothing_out() {
    let content = r#"<extra><c:memo>HID</c:memo><doctor>HID</doctor><x i:type="c:Patient">HID</x>
        <y mother="HID" c:badge="HID" by="KEPT"/></extra>"#;
    assert_hides(
        "hide element c:remark hide type c:Person hide type c:Id",
        "",
        content,
    );
}

#[test]
fn attributes_are_hidden_whether_local_or_global() {
    let rules = "hide attribute c:ward hide attribute c:badge hide attribute mother";
    let content = r#"<child mother="IDHID"><name/></child>"#;
    assert_hides(
        rules,
        r#"c:ward="7" c:badge="IDHID" number="IDKEPT""#,
        content,
    );
}

#[test]
fn a_default_namespace_is_kept_for_a_value_that_needs_it() {
    let document = |code| {
        file(
            r#"number="ID1""#,
            &format!(r#"<c:code xmlns="urn:codes">{code}</c:code>"#),
        )
    };
    let view = |code| view_under(Some(&clinic()), document(code), "hide attribute number").unwrap();
    assert!(view("flu").contains("urn:codes"));
    assert!(!view("c:flu").contains("urn:codes"));
}

#[test]
fn a_rule_that_names_nothing_is_refused_with_a_suggestion() {
    for (rule, wording) in [
        ("hide element docter", "did you mean element doctor?"),
        ("hide element c:doctor", "did you mean element doctor?"),
        (
            "hide element code",
            "did you mean element {urn:clinic}code?",
        ),
        (
            "hide attribute ward",
            "did you mean attribute {urn:clinic}ward?",
        ),
        (
            "hide element c:Patient",
            "did you mean type {urn:clinic}Patient?",
        ),
        ("hide type c:Salary", "check its spelling"),
        (
            r#"hide path "//child[@mothre]""#,
            "did you mean attribute mother?",
        ),
    ] {
        assert_refused(check_rules(Some(&clinic()), &rules(rule)), wording);
        assert_refused(view_under(Some(&clinic()), file("", ""), rule), wording);
    }
    assert_refused(check_rules(None, &rules("hide type c:Id")), "--schema");
    assert_refused(check_rules(None, &rules("require valid")), "--schema");
    assert_refused(view_under(None, "<r/>", "hide type c:Id"), "--schema");
}

#[test]
fn an_invalid_document_has_no_view_and_its_fault_has_a_line() {
    for content in [
        "<c:note/>\n<card>\nwrong\n</card>\n<c:note/>",
        "<c:note/>\n<stranger/>\n",
        "<c:note/>\n<doctor>\n</doctor>",
        "<c:note/>\n<child mother='x'>\n<name/></child>",
        "<link>a</link>\n<link>nowhere</link>\n<key>a</key>",
    ] {
        let document = file("", content);
        assert_refused(
            validate(Some(&clinic()), document.as_bytes()),
            "line 2: not valid",
        );
        assert_refused(
            view_under(Some(&clinic()), document, "hide element card"),
            "not valid",
        );
    }
    assert_refused(validate(Some(&clinic()), b"<file/>"), "not valid");
}

#[test]
fn only_a_value_with_a_pattern_is_limited_in_length() {
    let long = "x".repeat(1 << 20);
    let check = |attributes: &str, content: &str| {
        validate(Some(&clinic()), file(attributes, content).as_bytes())
    };
    assert_eq!(
        check("", &format!("<card>ID1</card><c:note>ID{long}</c:note>")),
        Ok(())
    );
    assert_refused(
        check("", &format!("<card>ID{long}</card>")),
        "value with a pattern",
    );
    assert_refused(
        check(&format!("number='ID{long}'"), ""),
        "value with a pattern",
    );
    assert_eq!(
        check("", &format!("<card by='ID{long}'>ID1</card>")),
        Ok(())
    );
}
