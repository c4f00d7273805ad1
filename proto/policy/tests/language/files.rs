use phera_policy::{RequestFile, decode_text};

use crate::{ask, load, policy};

const CLEAN: &str = "# Forlì 🏥\nserving {\n  permit\n}\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let spellings = [
        CLEAN.to_owned(),
        format!("\u{FEFF}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('ì', "i\u{300}"),
    ];
    for text in spellings {
        for bytes in [
            text.clone().into_bytes(),
            utf16(&text, u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
        ] {
            assert_eq!(decode_text(&bytes).unwrap(), CLEAN);
        }
        assert_eq!(ask(&policy(&text), "{}").rule.unwrap().line, 3);
    }
}

#[test]
fn other_encodings_are_refused_with_the_cause() {
    let refusal = |bytes: &[u8]| decode_text(bytes).unwrap_err().to_string();
    assert_eq!(
        refusal(b"a\r\nForl\xEC\r\n"),
        "line 2: byte 0xEC is not valid UTF-8, so the file is probably in a legacy encoding \
         such as Latin-1 or Windows-1252; save the file as UTF-8"
    );
    assert!(refusal(b"\xFF\xFEa\0b").contains("UTF-16 text is damaged"));
    assert!(refusal(b"\xFF\xFE\0\0a\0\0\0").contains("UTF-32"));
    assert!(refusal(b"serving {\0}").contains("NUL"));
}

#[test]
fn an_empty_file_has_no_blocks() {
    assert_eq!(decode_text(b"").unwrap(), "");
    assert_eq!(load("").unwrap().blocks().count(), 0);
    assert_eq!(load(" # nothing yet").unwrap().blocks().count(), 0);
}

#[test]
fn mistakes_in_a_request_are_errors() {
    for (request, wording) in [
        (
            "{\n \"subjet\": {}}",
            "line 2, column 9: unknown field `subjet`",
        ),
        (r#"{"env": {"time": "10:00"}}"#, "unknown field `time`"),
        (r#"{"env": {"now": "2026-03-01T10:00:00"}}"#, "offset"),
        (r#"{"action": "gte"}"#, "did you mean `get`?"),
        (r#"{"item": {"a": 1, "a": 2}}"#, "`a` is given twice"),
        (r#"{"item": {"a": {"b": 1}}}"#, "`a` must be text"),
        (r#"{"item": {"é": "é"#, "EOF"),
        ("", "expected a JSON object"),
    ] {
        let error = RequestFile::parse(request.as_bytes())
            .unwrap_err()
            .to_string();
        assert!(error.contains(wording), "{request} gave: {error}");
    }
}

#[test]
fn a_file_names_the_features_that_it_needs() {
    let features = |text| Vec::from_iter(crate::load(text).unwrap().required_features().clone());
    assert_eq!(
        features(r#"needs "b", "a" access { permit get } needs "a" "c""#),
        ["a", "b", "c"]
    );
    assert_eq!(
        features("access { permit get when subject.needs == 1 }"),
        [""; 0]
    );
    assert!(crate::load("needs tables").is_err());
    assert!(crate::load(r#"access { needs "tables" }"#).is_err());
}
