//! Documents as programs write them: wrapped base 64, hints of locations, and newer characters.

use phera_wire::{Bundle, Result};

use super::{assert_refused, bundle, view_under, xsd};
use crate::views::format::validate;

fn schema() -> Bundle {
    let body = r#"
      <xs:simpleType name="Six"><xs:restriction base="xs:base64Binary"><xs:length value="6"/></xs:restriction></xs:simpleType>
      <xs:simpleType name="Many"><xs:list itemType="xs:base64Binary"/></xs:simpleType>
      <xs:simpleType name="Either"><xs:union memberTypes="xs:int Six"/></xs:simpleType>
      <xs:simpleType name="Word"><xs:restriction base="xs:string"><xs:pattern value="\p{L}+"/></xs:restriction></xs:simpleType>
      <xs:attributeGroup name="Signed"><xs:attribute name="value" type="Six"/></xs:attributeGroup>
      <xs:complexType name="Blob"><xs:simpleContent><xs:extension base="xs:base64Binary">
        <xs:attributeGroup ref="Signed"/></xs:extension></xs:simpleContent></xs:complexType>
      <xs:complexType name="Photo"><xs:simpleContent><xs:extension base="Blob"/></xs:simpleContent></xs:complexType>
      <xs:element name="r"><xs:complexType><xs:choice minOccurs="0" maxOccurs="unbounded">
        <xs:element name="six" type="Six"/><xs:element name="many" type="Many"/>
        <xs:element name="either" type="Either"/><xs:element name="photo" type="Photo"/>
        <xs:element name="same" type="xs:base64Binary" fixed="aGVsbG8g"/>
        <xs:element name="word" type="Word"/><xs:element name="any"/>
        <xs:element name="count"><xs:complexType><xs:attribute name="value" type="xs:int"/></xs:complexType></xs:element>
      </xs:choice></xs:complexType>
      <xs:unique name="once"><xs:selector xpath="six"/><xs:field xpath="."/></xs:unique></xs:element>"#;
    bundle(&[("r.xsd", &xsd("", body))])
}

fn document(content: &str) -> String {
    let (xs, xsi) = ("http://www.w3.org/2001/XMLSchema", "-instance");
    format!(r#"<r xmlns:xs="{xs}" xmlns:i="{xs}{xsi}">{content}</r>"#)
}

fn check(content: &str) -> Result<()> {
    validate(Some(&schema()), document(content).as_bytes())
}

#[test]
fn base64_may_be_wrapped_wherever_it_stands() {
    for content in [
        "<six>\n  aGVs\n  bG8g\n</six>",
        "<six>aG&#13;\nVs<!-- --> <![CDATA[bG 8g]]></six>",
        "<photo value='aGVs\nbG8g'>aGVs\nbG8= </photo>",
        "<photo>\n</photo><photo/>",
        "<either>aGVs bG8g</either>",
        "<many>aGk= aGk=</many>",
        "<same>aGVs\nbG8g</same>",
        "<any i:type='xs:base64Binary'>aGVs\nbG8g</any>",
    ] {
        assert_eq!(check(content), Ok(()), "{content}");
    }
}

#[test]
fn wrapped_base64_is_held_to_its_type() {
    for content in [
        "<six>aGVs\nb!8g</six>",
        "<six>aGVs\nbG8</six>",
        "<six>aGVs\nbG8g\naGVs</six>",
        "<six>aGVs<b/>bG8g</six>",
        "<six>aGVsbG8g</six><six>aGVs\nbG8g</six>",
        "<photo value='aGVs bG8g aGVs'/>",
        "<photo>aGk=\naGk=</photo>",
        "<same>aGVs\nbG8h</same>",
        "<many>aG k=</many>",
        "<either>1 2</either>",
        "<count value='1 2'/>",
    ] {
        assert_refused(check(content), "not valid");
    }
}

#[test]
fn a_fault_that_cannot_be_seen_is_named() {
    assert_refused(check("<six>aGVs\u{A0}bG8g</six>"), "no-break space");
    assert_refused(check("<count value='1\u{A0}000'/>"), "no-break space");
    assert_refused(validate(None, b"\n"), "the file is empty");
}

#[test]
fn wrapped_base64_is_hidden_by_type_and_otherwise_kept_as_written() {
    let document = document("<six>aGVs\nbG8g</six><photo value='aGVs bG8g'>aGVs\nbG8=</photo>");
    assert_eq!(
        view_under(Some(&schema()), document, "hide type Six").unwrap(),
        "<r><photo>aGVs\nbG8=</photo></r>"
    );
}

#[test]
fn a_hint_of_a_location_is_never_a_fault() {
    let hints = "<any i:noNamespaceSchemaLocation='a.xsd' i:schemaLocation='alone'/>
                 <word i:noNamespaceSchemaLocation='C:\\my schemas\\b.xsd'>a</word>";
    assert_eq!(check(hints), Ok(()));
    assert_refused(check("<word schemaLocation='a b'>a</word>"), "not valid");
}

#[test]
fn a_prefix_means_what_it_does_where_it_stands() {
    let typed = "<any i:type='p:int'>1</any>";
    let inner = format!("<any xmlns:p='http://www.w3.org/2001/XMLSchema'>{typed}</any>");
    assert_eq!(check(&inner), Ok(()));
    assert_refused(check(&format!("{inner}{typed}")), "not valid");
    assert_refused(
        check("<any xmlns:xs='urn:x' i:type='xs:int'>1</any>"),
        "not valid",
    );
}

#[test]
fn a_letter_may_be_newer_than_the_standard() {
    assert_eq!(check("<word>STRA\u{1E9E}E</word>"), Ok(()));
    assert_refused(check("<word>\u{1F600}</word>"), "not valid");
}

#[test]
fn a_document_may_declare_version_1_1() {
    let declared = format!("<?xml version=\"1.1\"?>{}", document("<word>a</word>"));
    let view = view_under(Some(&schema()), declared, "hide element word");
    assert_eq!(view.unwrap(), "<r/>");
}
