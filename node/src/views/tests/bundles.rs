//! Gathering and compiling schemas.

use std::fs;

use phera_wire::Bundle;

use super::{assert_refused, bundle, gathered, view_under, xsd};
use crate::views::check_bundle;

fn including(location: &str) -> String {
    xsd("", &format!(r#"<xs:include schemaLocation="{location}"/>"#))
}

#[test]
fn a_bundle_holds_what_its_root_reaches_and_works_without_the_disk() {
    let root = xsd(
        r#"targetNamespace="urn:clinic" xmlns="urn:clinic" xmlns:o="urn:o""#,
        r#"<xs:import namespace="urn:o" schemaLocation="../shared%20parts/o.xsd"/>
           <xs:import namespace="http://www.w3.org/XML/1998/namespace" schemaLocation="http://example.invalid/xml.xsd"/>
           <xs:redefine schemaLocation="old\base.xsd"><xs:complexType name="T"><xs:complexContent>
             <xs:extension base="T"><xs:attribute ref="xml:lang"/></xs:extension>
           </xs:complexContent></xs:complexType></xs:redefine>
           <xs:element name="r"><xs:complexType><xs:sequence>
             <xs:element ref="t"/><xs:element ref="o:o"/></xs:sequence><xs:attribute name="a"/>
           </xs:complexType></xs:element>"#,
    );
    let chameleon = xsd(
        r#"attributeFormDefault="qualified""#,
        r#"<xs:complexType name="T"><xs:attribute name="q"/></xs:complexType><xs:element name="t" type="T"/>"#,
    );
    let other = xsd(
        r#"targetNamespace="urn:o""#,
        r#"<xs:import namespace="urn:clinic" schemaLocation="../main/root.xsd"/><xs:element name="o"/>"#,
    );
    let schema = gathered(&[
        ("work/main/root.xsd", &root),
        ("work/main/old/base.xsd", &chameleon),
        ("work/shared parts/o.xsd", &other),
        ("work/main/unused.xsd", ""),
    ])
    .unwrap();
    let paths: Vec<_> = schema.files.keys().collect();
    assert_eq!(
        paths,
        ["main/old/base.xsd", "main/root.xsd", "shared parts/o.xsd"]
    );
    let document = r#"<r xmlns="urn:clinic"><t xml:lang="it"/><o xmlns="urn:o"/></r>"#;
    assert_eq!(
        view_under(Some(&schema), document, "hide type c:T hide attribute c:q").unwrap(),
        r#"<r xmlns="urn:clinic"><o xmlns="urn:o"/></r>"#
    );
}

#[test]
fn a_location_may_leave_its_folder_and_come_back() {
    let schema = gathered(&[
        ("a/r.xsd", &including("../a/s.xsd")),
        ("a/s.xsd", &xsd("", "")),
    ]);
    assert_eq!(schema.unwrap().root, "a/r.xsd");
}

#[test]
fn what_cannot_be_gathered_is_named() {
    let with = |other: &str| gathered(&[("r.xsd", &including("s.xsd")), ("s.xsd", other)]);
    assert_refused(with("<html/>"), "s.xsd: this is not an XML Schema");
    assert_refused(with("\n<xs:schema"), "s.xsd: line 2");
    assert_refused(with(&including("gone.xsd")), "gone.xsd, which");
    assert_refused(with(&including(".")), "not a file");
    assert_refused(
        with(&including("http://example.invalid/a.xsd")),
        "`http://example.invalid/a.xsd` is not among",
    );
    assert_refused(
        with(&xsd("", r#"<xs:element name="a" type="Gone"/>"#)),
        "s.xsd:1",
    );
    assert_refused(
        with(&xsd(
            "",
            r#"<xs:element name="a" substitutionGroup="gone"/>"#,
        )),
        "head of",
    );
    assert_refused(with(&xsd("", &" ".repeat(4 << 20))), "4 MiB in all");
}

#[test]
fn a_bundle_cannot_reach_the_disk() {
    let folder = tempfile::tempdir().unwrap();
    let outside = folder.path().join("outside.xsd");
    fs::write(&outside, xsd("", "")).unwrap();
    let path = outside.to_str().unwrap();
    for location in [
        path,
        &format!("file://{path}"),
        &format!("../../../../../..{path}"),
    ] {
        let schema = bundle(&[("r.xsd", &including(location))]);
        assert_refused(check_bundle(&schema), "not among the schema's files");
    }
    let rootless = Bundle {
        root: path.to_owned(),
        ..Bundle::default()
    };
    assert_refused(check_bundle(&rootless), "lacks its root");
}

#[test]
fn a_schema_that_would_exhaust_memory_or_the_stack_is_refused() {
    let check = |levels: usize, level: &str| {
        let numbered = |n: usize| {
            level
                .replace("THIS", &format!("d{n}"))
                .replace("NEXT", &format!("d{}", n + 1))
        };
        let body: String = (0..levels).map(numbered).collect();
        check_bundle(&bundle(&[("r.xsd", &xsd("", &body))]))
    };
    for doubling in [
        r#"<xs:group name="THIS"><xs:sequence><xs:group ref="NEXT"/><xs:group ref="NEXT"/></xs:sequence></xs:group>"#,
        r#"<xs:attributeGroup name="THIS"><xs:attributeGroup ref="NEXT"/><xs:attributeGroup ref="NEXT"/></xs:attributeGroup>"#,
        r#"<xs:simpleType name="THIS"><xs:union memberTypes="NEXT NEXT"/></xs:simpleType>"#,
    ] {
        assert_refused(check(50, doubling), "nest them less");
    }
    let repeats =
        r#"<xs:sequence maxOccurs="unbounded">"#.repeat(40) + &"</xs:sequence>".repeat(40);
    assert_refused(
        check(
            1,
            &format!(r#"<xs:complexType name="t">{repeats}</xs:complexType>"#),
        ),
        "nest them less",
    );
    let chain = r#"<xs:simpleType name="THIS"><xs:restriction base="NEXT"/></xs:simpleType>"#;
    assert_refused(check(10_000, chain), "nest them less");
    let circle = r#"<xs:group name="g"><xs:sequence><xs:group ref="g"/></xs:sequence></xs:group>"#;
    assert_refused(check(1, circle), "does not compile");
}
