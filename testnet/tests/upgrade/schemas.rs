//! Schemas and documents that the release does not accept, at a host that runs it.

use serde_json::json;

use crate::{ONE_HOST, mixed};

/// The element `r` holds a `secret`, whose type is in another file, and then `rest`.
fn schema(location: &str, rest: &str) -> String {
    format!(
        r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:include schemaLocation="{location}"/>
           <xs:element name="r"><xs:complexType><xs:sequence><xs:element name="secret" type="Secret"/>{rest}
           </xs:sequence></xs:complexType></xs:element></xs:schema>"#
    )
}

#[test]
fn a_released_host_refuses_what_it_cannot_validate_and_needs_no_catalog() {
    let net = mixed(ONE_HOST, &["sn1", "host"]);
    net.write(
        "secret.xsd",
        r#"<schema xmlns="http://www.w3.org/2001/XMLSchema"><simpleType name="Secret">
           <restriction base="base64Binary"/></simpleType></schema>"#,
    );
    net.write(
        "catalog.xml",
        r#"<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">
           <uri name="http://example.invalid/s.xsd" uri="secret.xsd"/></catalog>"#,
    );
    net.write(
        "policy",
        "access { permit get } placement { permit } view { hide type Secret }",
    );
    let ambiguous = r#"<xs:element name="a" minOccurs="0"/><xs:any minOccurs="0"/>"#;
    let cases = [
        (
            "imported",
            schema("http://example.invalid/s.xsd", ""),
            "aGVsbG8g",
        ),
        ("wrapped", schema("secret.xsd", ""), "aGVs\nbG8g"),
        ("ambiguous", schema("secret.xsd", ambiguous), "aGVsbG8g"),
    ];
    for (name, schema, secret) in &cases {
        net.write("r.xsd", schema);
        net.write("r.xml", format!("<r><secret>{secret}</secret></r>"));
        net.ok(&format!(
            "ann: schema add {name} ~/r.xsd --policy ~/policy --catalog ~/catalog.xml"
        ));
        net.ok(&format!(
            "ann: publish ~/r.xml --name {name} --schema {name}"
        ));
        net.ok(&format!("ann: place {name} --replicas 1"));
    }
    let get = |name: &str| format!("bob: get ann@unimi/{name} -o ~/{name} --force");
    let gets_view = |name: &str, host: &str| {
        net.until(&get(name), |got| got["hosts"] == json!([host]));
        assert!(net.read(name).ends_with(b"<r/>\n"));
    };
    gets_view("wrapped", "ann@unimi");

    net.stop("ann").unwrap();
    gets_view("imported", "host@unimi");
    for name in ["wrapped", "ambiguous"] {
        let refused = net.run(&format!("bob: get ann@unimi/{name} -o ~/leaked"));
        assert_eq!(refused.code, 4, "{refused:#?}");
        assert!(!net.path("leaked").exists() && !refused.stderr.contains("aGVs"));
    }
    net.upgrade("host").unwrap();
    gets_view("ambiguous", "host@unimi");
}
