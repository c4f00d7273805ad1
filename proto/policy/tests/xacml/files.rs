use encoding_rs::{SHIFT_JIS, WINDOWS_1252};
use phera_policy::{Block, Document, Source};

use crate::write::permit_when;
use crate::{ask, ask_block, assert_says, load};

#[test]
fn the_examples_do_what_they_say() {
    let access = load(include_str!("../../../../docs/examples/xacml-access.xml")).unwrap();
    for (action, org, expected) in [
        ("get", "vu", true),
        ("list", "vu", true),
        ("put", "vu", false),
        ("get", "acme", false),
    ] {
        let request = format!(r#"{{"action": "{action}", "subject": {{"org": "{org}"}}}}"#);
        assert_eq!(
            ask_block(&access, Block::Access, &request).permits(),
            expected,
            "{request}"
        );
    }
    let hosting = load(include_str!("../../../../docs/examples/xacml-hosting.xml")).unwrap();
    for (entity, org, expected) in [
        ("owner", "unimi", true),
        ("owner", "vu", false),
        ("subject", "unimi", false),
    ] {
        let request = format!(r#"{{"action": "place", "{entity}": {{"org": "{org}"}}}}"#);
        assert_eq!(
            ask_block(&hosting, Block::Hosting, &request).permits(),
            expected,
            "{request}"
        );
    }
    assert_eq!([access.warnings(), hosting.warnings()].concat(), []);
}

fn declaring(encoding: &str, org: &str) -> String {
    let policy = permit_when(&format!("(string-is-in string:{org} @string:org)"));
    format!("<?xml version='1.0' encoding = '{encoding}'?>\r\n{policy}")
}

#[test]
fn the_declared_encoding_is_honoured_once() {
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for (org, bytes) in [
        (
            "Forlì",
            WINDOWS_1252
                .encode(&declaring("ISO-8859-1", "Forlì"))
                .0
                .to_vec(),
        ),
        (
            "東京",
            SHIFT_JIS.encode(&declaring("Shift_JIS", "東京")).0.to_vec(),
        ),
        ("東京", utf16(declaring("UTF-16", "東京"))),
        ("東京", declaring("UTF-16", "東京").into_bytes()),
        (
            "Forlì",
            format!("\u{FEFF}{}", declaring("ISO-8859-1", "Forlì")).into_bytes(),
        ),
    ] {
        let source = Source::from_file_bytes(&bytes).unwrap();
        assert_eq!(
            Source::from_file_bytes(source.text.as_bytes()),
            Ok(source.clone())
        );
        let request = format!(r#"{{"subject": {{"org": "{org}"}}}}"#);
        assert!(ask_block(&Document::parse(&source).unwrap(), Block::Access, &request).permits());
    }
}

#[test]
fn text_that_belies_its_declaration_is_refused() {
    let refusal = |encoding, org| {
        let text = declaring(encoding, org);
        Source::from_file_bytes(&WINDOWS_1252.encode(&text).0)
            .unwrap_err()
            .to_string()
    };
    assert_says(
        &refusal("UTF-8", "ì"),
        "line 2: byte 0xEC is not valid UTF-8",
    );
    assert_says(&refusal("Shift_JIS", "ÿ"), "not in Shift_JIS");
    assert_says(&refusal("Klingon", "ì"), "`Klingon`");
}

#[test]
fn xacml_1_loads_as_people_write_it() {
    let text = r##"<!-- A prefix, short ids, a comment inside a value, and Sun's own function. -->
    <x:Policy xmlns:x="urn:oasis:names:tc:xacml:1.0:policy" PolicyId=" office" RuleCombiningAlgId="deny-overrides">
      <x:Description>Staff write <b>by day</b>.</x:Description>
      <x:PolicyDefaults><x:XPathVersion>1</x:XPathVersion></x:PolicyDefaults>
      <x:Target>
        <x:Subjects>
          <x:SubjectMatch MatchId="urn:oasis:names:tc:xacml:1.0:function:regexp-string-match">
            <x:SubjectAttributeDesignator AttributeId="Affiliation" DataType=" #string"/>
            <x:AttributeValue DataType="#string">^Uni<!-- of Milan -->&#109;i$</x:AttributeValue>
          </x:SubjectMatch>
        </x:Subjects>
        <x:Resources><x:AnyResource/></x:Resources>
        <x:Actions><x:Write/></x:Actions>
      </x:Target>
      <x:Rule RuleId="by-day" Effect="Permit">
        <x:Condition FunctionId="http://research.sun.com/projects/xacml/names/function#time-in-range">
          <x:Apply FunctionId=" function#time-one-and-only">
            <x:EnvironmentAttributeDesignator AttributeId="current-time" DataType="#time"/>
          </x:Apply>
          <x:AttributeValue DataType="#time"> 08:00:00 </x:AttributeValue>
          <x:AttributeValue DataType="#time">20:00:00</x:AttributeValue>
        </x:Condition>
      </x:Rule>
    </x:Policy>"##;
    let request = |action, org, hour| {
        format!(
            r#"{{"action": "{action}", "subject": {{"Affiliation": "{org}"}}, "env": {{"now": "2026-03-01T{hour}:00:00Z"}}}}"#
        )
    };
    let outcome = ask(text, &request("place", "Unimi", 12));
    assert!(outcome.permits());
    assert_eq!(
        outcome.rule.unwrap().to_string(),
        r#"rule "by-day" (line 15)"#
    );
    for (action, org, hour) in [
        ("get", "Unimi", 12),
        ("put", "Unito", 12),
        ("put", "Unimi", 21),
    ] {
        assert!(!ask(text, &request(action, org, hour)).permits());
    }
}
