//! Schemas whose files are not simply beside each other.

use phera_wire::{Bundle, Result};

use super::{assert_refused, gathered, view_under, xsd};
use crate::views::check_bundle;

const URL: &str = "http://example.invalid/std/1/part.xsd";

fn catalog(entries: &str) -> String {
    format!(
        r#"<!DOCTYPE catalog SYSTEM "http://example.invalid/catalog.dtd">
           <catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">{entries}</catalog>"#
    )
}

fn import(namespace: &str, location: &str) -> String {
    format!(r#"<xs:import namespace="{namespace}" schemaLocation="{location}"/>"#)
}

fn root(imports: &str) -> String {
    let element = r#"<xs:element name="r"><xs:complexType><xs:sequence><xs:element ref="c:part"/>
        </xs:sequence></xs:complexType></xs:element>"#;
    xsd(r#"xmlns:c="urn:clinic""#, &format!("{imports}{element}"))
}

fn part(body: &str) -> String {
    let element = r#"<xs:element name="part" type="Part"/>"#;
    xsd(
        r#"targetNamespace="urn:clinic" xmlns="urn:clinic""#,
        &format!("{body}{element}"),
    )
}

const TYPE: &str = r#"<xs:simpleType name="Part"><xs:restriction base="xs:int"/></xs:simpleType>"#;

/// The imported file includes one in the folder above it.
fn with_catalog(location: &str, entries: &str) -> Result<Bundle> {
    let next = catalog(&format!(
        r#"<nextCatalog catalog="../catalog.xml"/><uri name="{URL}" uri="1/part.xsd"/>"#
    ));
    gathered(&[
        ("work/r.xsd", &root(&import("urn:clinic", location))),
        (
            "my copies/1/part.xsd",
            &part(r#"<xs:include schemaLocation="../type.xsd"/>"#),
        ),
        ("my copies/type.xsd", &xsd("", TYPE)),
        ("my copies/next.xml", &next),
        ("catalog.xml", &catalog(entries)),
    ])
}

#[track_caller]
fn assert_works(schema: &Bundle) {
    let view = |value| {
        let document = format!("<r><part xmlns='urn:clinic'>{value}</part></r>");
        view_under(Some(schema), document, "hide type c:Part")
    };
    assert_eq!(view("1").unwrap(), "<r/>");
    assert_refused(view("one"), "not valid");
}

#[test]
fn every_kind_of_entry_leads_to_a_copy() {
    for entries in [
        r#"<system systemId="URL" uri="my copies/1/part.xsd"/>"#,
        r#"<uri name="URL" uri="file://FOLDER/my%20copies/1/part.xsd"/>"#,
        r#"<rewriteSystem systemIdStartString="http://" rewritePrefix="wrong/"/>
           <rewriteSystem systemIdStartString="http://example.invalid/std/" rewritePrefix="my copies/"/>"#,
        r#"<group xml:base="my copies/"><rewriteURI uriStartString="http://example.invalid/std" rewritePrefix="./"/></group>"#,
        r#"<uriSuffix uriSuffix="/part.xsd" uri="my copies/1/part.xsd"/>"#,
        r#"<uri name="URL" uri="wrong.xsd"/><systemSuffix systemIdSuffix="part.xsd" uri="my copies/1/part.xsd"/>"#,
        r#"<nextCatalog catalog="gone.xml"/><nextCatalog catalog="my copies/next.xml"/>"#,
        r#"<delegateURI uriStartString="http://example.invalid/" catalog="my copies/next.xml"/>"#,
    ] {
        let schema = with_catalog(URL, &entries.replace("URL", URL)).expect(entries);
        let paths: Vec<_> = schema.files.keys().collect();
        assert_eq!(
            paths,
            ["imported/1/part.xsd", "imported/2/type.xsd", "r.xsd"]
        );
        assert_works(&schema);
    }
}

#[test]
fn an_absolute_path_needs_no_catalog_and_is_not_told_to_others() {
    for location in [
        "FOLDER/my copies/1/part.xsd",
        "file://FOLDER/my%20copies/1/part.xsd",
    ] {
        let schema = with_catalog(location, "").unwrap();
        assert!(!String::from_utf8_lossy(&schema.files["r.xsd"]).contains("copies"));
        assert_works(&schema);
    }
}

#[test]
fn a_url_without_a_copy_is_named_with_the_next_step() {
    for entries in [
        "",
        r#"<nextCatalog catalog="catalog.xml"/>"#,
        r#"<uriSuffix uriSuffix=".xsd" uri="http://example.invalid/mirror.xsd"/>"#,
    ] {
        assert_refused(with_catalog(URL, entries), &format!("`{URL}` is not among"));
        assert_refused(with_catalog(URL, entries), "--catalog FILE");
    }
    let stale = r#"<uriSuffix uriSuffix=".xsd" uri="gone.xsd"/>"#;
    assert_refused(with_catalog(URL, stale), "gone.xsd, which");
    assert_refused(with_catalog(URL, stale), URL);
    assert_refused(with_catalog(URL, "<open>"), "cannot read the catalog");

    let links = "http://www.w3.org/1999/xlink";
    let using = |group| {
        let body = format!(
            r#"{}<xs:complexType name="T"><xs:attributeGroup ref="l:{group}"/></xs:complexType>"#,
            import(links, URL)
        );
        gathered(&[("r.xsd", &xsd(&format!("xmlns:l='{links}'"), &body))])
    };
    using("simpleAttrs").unwrap();
    assert_refused(using("simpleLink"), &format!("`{URL}` is not among"));
}

#[test]
fn an_import_that_nothing_uses_may_be_missing_until_a_document_uses_it() {
    for location in [URL, "gone.xsd"] {
        let with = |element: &str| {
            let body = import("urn:notes", location) + TYPE + element;
            gathered(&[("r.xsd", &xsd("xmlns:n='urn:notes'", &body))])
        };
        let schema = with(r#"<xs:element name="r"/>"#).unwrap();
        assert!(check_bundle(&schema).unwrap()[0].contains(location));
        let view = |content| {
            let xsi = "http://www.w3.org/2001/XMLSchema-instance";
            let document = format!("<r xmlns:n='urn:notes' xmlns:i='{xsi}'>{content}</r>");
            view_under(Some(&schema), document, "hide type Part")
        };
        assert_eq!(view("<a i:type='Part'>1</a>").unwrap(), "<r/>");
        for content in ["<n:a/>", "<a n:b=''/>", "<a i:type='n:Part'/>"] {
            assert_refused(view(content), location);
        }
        for using in ["type='n:T'", "substitutionGroup='n:e'"] {
            assert_refused(with(&format!("<xs:element name='r' {using}/>")), location);
        }
    }
}

#[test]
fn of_two_copies_of_a_namespace_the_first_counts_and_two_halves_both_do() {
    let imports = import("urn:clinic", "a.xsd") + &import("urn:clinic", "b.xsd");
    let with =
        |a: &str, b: &str| gathered(&[("r.xsd", &root(&imports)), ("a.xsd", a), ("b.xsd", b)]);
    for second in [&part(&TYPE.replace("int", "string")), "not XML"] {
        let schema = with(&part(TYPE), second).unwrap();
        assert!(!schema.files.contains_key("b.xsd"));
        assert_works(&schema);
    }
    let half = xsd(r#"targetNamespace="urn:clinic""#, TYPE);
    let schema = with(&half, &part("")).unwrap();
    assert_eq!(schema.files["r.xsd"], root(&imports).as_bytes());
    assert_works(&schema);
}

#[test]
fn a_schema_that_is_too_large_loses_its_annotations_and_keeps_its_lines() {
    let notes = format!(
        "<xs:annotation><xs:documentation>{}\n<p/></xs:documentation></xs:annotation>",
        "x".repeat(4 << 20)
    );
    let with = |body: &str| {
        let main = root(&import("urn:clinic", "a.xsd"));
        gathered(&[
            ("r.xsd", &main),
            ("a.xsd", &part(&format!("{notes}{body}"))),
        ])
    };
    assert_works(&with(TYPE).unwrap());
    assert_refused(with(""), "a.xsd:2:");
}
