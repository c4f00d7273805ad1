//! Schemas and documents as their publishers write them.

use serde_json::json;

use crate::support::{Net, texts};

const URL: &str = "http://example.invalid/signature.xsd";

/// `Track` allows what its base does not.
const REPORT: &str = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" xmlns:r="urn:report"
    xmlns:s="urn:signature" targetNamespace="urn:report" elementFormDefault="qualified">
  <import namespace="urn:signature" schemaLocation="http://example.invalid/signature.xsd"/>
  <complexType name="Path"><sequence><element name="step" minOccurs="0"/></sequence></complexType>
  <complexType name="Track"><complexContent><restriction base="r:Path">
    <sequence><element name="place" type="string"/><element name="seal" type="s:Seal"/></sequence>
  </restriction></complexContent></complexType>
  <element name="track" type="r:Track"/>
</schema>"#;

const SIGNATURE: &str = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:signature">
  <simpleType name="Seal"><restriction base="base64Binary"/></simpleType>
</schema>"#;

const TRACK: &str = r#"<track xmlns="urn:report" xmlns:i="http://www.w3.org/2001/XMLSchema-instance"
  i:schemaLocation="urn:report a.xsd"><place i:schemaLocation="urn:report b.xsd">Milan</place><seal>aGVsbG8g
d29ybGQh</seal></track>"#;

fn network() -> Net {
    Net::new(
        r#"
        supernode = [{ name = "sn1", org = "unimi" }]
        node = [
          { name = "ann", org = "unimi" },
          { name = "bob", org = "unimi" },
          { name = "host", org = "unimi", policy = "hosting { permit }" },
        ]
        "#,
    )
}

#[test]
fn what_xmllint_accepts_is_published_and_a_host_makes_its_views() {
    let net = network();
    net.write("report.xsd", REPORT);
    net.write("copy.xsd", SIGNATURE);
    net.write(
        "catalog.xml",
        format!(
            r#"<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog"><uri name="{URL}" uri="copy.xsd"/></catalog>"#
        ),
    );
    net.write(
        "policy",
        r#"access { permit get } placement { permit }
           view { namespace s = "urn:signature" hide type s:Seal }"#,
    );
    let add = "ann: schema add report ~/report.xsd --policy ~/policy";
    net.fails(2, URL, add);
    let added = net.ok(&format!("{add} --catalog ~/catalog.xml"));
    let warnings = texts(&added["warnings"]);
    assert!(warnings.iter().any(|it| it.contains("Track")), "{added:#}");

    net.write("track", TRACK.replace("aGVs", "a!Vs"));
    net.fails(
        2,
        "line 2: not valid",
        "ann: publish ~/track --schema report",
    );
    net.write("track", TRACK);
    net.ok("ann: publish ~/track --schema report");
    net.ok("ann: place track --replicas 1");
    net.stop("ann").unwrap();
    net.until("bob: get ann@unimi/track -o ~/got --force", |got| {
        got["hosts"] == json!(["host@unimi"])
    });
    let view = String::from_utf8(net.read("got")).unwrap();
    assert!(view.ends_with("<place>Milan</place></track>\n"), "{view}");
}

#[test]
fn a_rule_that_misses_a_namespace_is_pointed_out_by_each_command_that_can_know() {
    let net = network();
    let policy = |rule: &str| {
        let view = format!(r#"view {{ namespace t = "urn:t" hide element {rule} }}"#);
        net.write("policy", format!("access {{ permit get }} {view}"));
    };
    let is_warned = |line: &str| {
        let output = net.run(line);
        assert_eq!(output.code, 0, "{output:#?}");
        let is_listed = output.json["warnings"].to_string().contains("n:iban");
        assert_eq!(is_listed, output.stderr.contains("n:iban"), "{output:#?}");
        is_listed
    };
    net.write("doc", r#"<doc xmlns="urn:t"><iban>XX00</iban></doc>"#);
    net.write(
        "doc.xsd",
        r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:t"><element name="iban"/>
           <element name="doc"><complexType><choice><element name="iban"/><any namespace="urn:t"/></choice>
           </complexType></element></schema>"#,
    );
    net.ok("ann: schema add s ~/doc.xsd");
    net.ok("ann: publish ~/doc --name typed --schema s");
    for (rule, is_slip) in [("iban", true), ("t:iban", false)] {
        policy(rule);
        for line in [
            "ann: preview ~/doc --policy ~/policy --as org=vu",
            "ann: publish ~/doc --policy ~/policy",
            "ann: put ann@unimi/doc ~/doc",
            "ann: policy set ~/policy --item doc",
            "ann: policy set ~/policy --schema s",
            "ann: publish ~/doc --name typed",
        ] {
            assert_eq!(is_warned(line), is_slip, "{line}, with {rule}");
        }
    }
}
