//! What goes into a view and what stays out, with no schema involved.

use super::{assert_refused, view, view_under};
use crate::views::format::{MAX_DOCUMENT_BYTES, validate};

const HIDE: &str = "hide element s";

#[test]
fn names_match_by_namespace_and_not_by_prefix() {
    let document = r#"<r xmlns:c="urn:other" xmlns:é.1="urn:clinic"><c:s/><é.1:s/><s/><s xmlns="urn:clinic"/>
        <t é.1:a="1" c:a="2" a="3"/></r>"#;
    assert_eq!(
        view(
            document.replace("\n        ", ""),
            "hide element c:s hide attribute c:a"
        ),
        r#"<r xmlns:c="urn:other"><c:s/><s/><t c:a="2" a="3"/></r>"#
    );
}

#[test]
fn a_decomposed_accent_escapes_no_rule() {
    let document = "<r><e\u{301}/><p n='Jose\u{301}'/><q>o\u{301}</q></r>";
    let rules = r#"hide element é hide path "//p[@n='José']""#;
    assert_eq!(view(document, rules), "<r><q>o\u{301}</q></r>");
}

#[test]
fn the_original_is_served_only_if_it_holds_nothing_that_a_view_would_drop() {
    assert_eq!(view("<r><t/></r>", HIDE), "original");
    assert_eq!(view("<r><!-- <s>old</s> --></r>", ""), "original");
    assert_eq!(view("<r><!-- <s>old</s> --></r>", HIDE), "<r/>");
}

#[test]
fn asides_locations_and_unused_namespaces_are_dropped() {
    let document = r#"<?note secret?><!DOCTYPE r [<!ENTITY who "secret"><!-- it's -->]><!--secret-->
        <r xmlns:h="urn:secret" xmlns:i="http://www.w3.org/2001/XMLSchema-instance"
           i:schemaLocation="urn:secret secret.xsd">a<!--secret-->b<s><h:x>&who;</h:x></s><?p secret?></r>"#;
    assert_eq!(view(document, HIDE), "<r>ab</r>");
    let unneeded = r#"<p:r xmlns:p="u" xmlns="urn:clinic"><s/><t xmlns=""/></p:r>"#;
    assert_eq!(
        view(unneeded, "hide element c:s"),
        r#"<p:r xmlns:p="u"><t/></p:r>"#
    );
}

#[test]
fn declarations_that_names_and_values_need_are_kept() {
    let document = r#"<r xmlns="d" xmlns:a="u" xmlns:b="v"><t xmlns:a="w" xmlns="" k="b:x">a:y<s/></t><a:u/></r>"#;
    assert_eq!(view(document, HIDE), document.replace("<s/>", ""));
}

#[test]
fn white_space_does_not_count_what_was_removed() {
    let indented = |lines: &[&str]| format!("<r>\n  {}\n</r>", lines.join("\n  "));
    for lines in [
        &["<s/>", "<a/>", "<b/>"][..],
        &["<a/>", "<s/>", "<s/>", "<!-- c -->", "<b/>", "<s/>"],
    ] {
        assert_eq!(view(indented(lines), HIDE), indented(&["<a/>", "<b/>"]));
    }
    assert_eq!(view(indented(&["<s/>", "<s/>"]), HIDE), "<r/>");
    assert_eq!(
        view("<r>Ask <s/> <s/> <s/> now</r>", HIDE),
        view("<r>Ask <s/> now</r>", HIDE)
    );
}

#[test]
fn visible_text_is_kept_exactly() {
    assert_eq!(
        view(
            "<r a='\"&#10;&#9;&lt;'>x<s/> <s/>y <b>1</b> <b> </b><![CDATA[<&\r\n]]]]>&gt;&#13;</r>",
            HIDE
        ),
        "<r a=\"&quot;&#10;&#9;&lt;\">x y <b>1</b> <b> </b>&lt;&amp;\n]]&gt;&#13;</r>"
    );
}

#[test]
fn every_encoding_gives_the_same_view() {
    let declared =
        |label: &str, body: &str| format!("<?xml version='1.0' encoding='{label}'?>{body}");
    let (japanese, rule) = ("<表><氏名>ソ</氏名><a>表示</a></表>", "hide element 氏名");
    let wide: Vec<u16> = declared("UTF-16", japanese).encode_utf16().collect();
    let marked = || [0xFEFF].iter().chain(&wide);
    let shift_jis = declared("Shift_JIS", japanese);
    for bytes in [
        format!("\u{FEFF}{japanese}").into_bytes(),
        marked().flat_map(|unit| unit.to_le_bytes()).collect(),
        marked().flat_map(|unit| unit.to_be_bytes()).collect(),
        wide.iter().flat_map(|unit| unit.to_be_bytes()).collect(),
        encoding_rs::SHIFT_JIS.encode(&shift_jis).0.into_owned(),
    ] {
        assert_eq!(view(bytes, rule), "<表><a>表示</a></表>");
    }
    let single_bytes = |label| [declared(label, "<r>").as_bytes(), b"\xE9\x80<s/></r>"].concat();
    assert_eq!(view(single_bytes("ISO-8859-1"), HIDE), "<r>é\u{80}</r>");
    assert_eq!(view(single_bytes("windows-1252"), HIDE), "<r>é€</r>");
}

#[test]
fn entities_of_text_are_expanded_before_rules_are_matched() {
    let document = r#"<!DOCTYPE r [<!ENTITY a 'say "&b;"'> <!ENTITY b "&#120;&amp;">]>
        <r k="&a;"><t>&b;</t><![CDATA[&a;]]></r>"#;
    assert_eq!(
        view(document, r#"hide path "//t[.='x&']""#),
        r#"<r k="say &quot;x&amp;&quot;">&amp;a;</r>"#
    );
}

#[test]
fn faults_and_limits_are_named() {
    let doctype = |subset: &str| format!("<!DOCTYPE r [{subset}]>\n<r>&e0;</r>");
    let level = |n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n + 1).repeat(50));
    let laughs = (0..6).map(level).collect::<String>() + "<!ENTITY e6 ''>";
    let names: String = (0..40_000).map(|n| format!("<a{n}/>")).collect();
    for (document, wording) in [
        ("<r>\r\n<a>\r</r>".into(), "line 3: not well-formed"),
        (String::new(), "not well-formed"),
        ("<r>&nbsp;</r>".into(), "not well-formed"),
        ("<?xml version='1.1'?><r>\u{85}</r>".into(), "XML 1.1"),
        ("<?xml version='1.1'?><r>&#1;</r>".into(), "not well-formed"),
        (
            "<?xml version='1.0' encoding='EBCDIC'?><r/>".into(),
            "not supported",
        ),
        ("<a>".repeat(100_000), "element depth is 256"),
        (format!("<r>{names}</r>"), "distinct names"),
        (
            doctype(&laughs),
            "line 2: `&e0;` exceeds the limit on entities",
        ),
        (doctype("<!ENTITY e0 '&e0;'>"), "limit on entities"),
        (doctype("<!ENTITY e0 SYSTEM 'other.xml'>"), "never read"),
        (doctype("<!ENTITY e0 '&#60;s/>'>"), "only text"),
        (
            doctype("<!ATTLIST r private CDATA 'true'>"),
            "attribute defaults",
        ),
    ] {
        assert_refused(validate(None, document.as_bytes()), wording);
    }
    assert_refused(
        validate(None, b"<r>\n\xE9</r>"),
        "line 2: the file is not valid UTF-8",
    );
    assert_refused(
        validate(None, &vec![0; MAX_DOCUMENT_BYTES as usize + 1]),
        "64 MiB",
    );
    assert_refused(view_under(None, "<s/>", HIDE), "hides the whole document");
}

#[test]
fn no_truncation_or_deletion_of_a_document_panics() {
    let document = "<?xml version='1.0'?><!DOCTYPE r [<!ENTITY é 'ü&#x41;'>]><r xmlns:p='u' p:a='&é;'><![CDATA[é]]><s/></r>";
    for at in 0..document.len() {
        let (before, after) = document.as_bytes().split_at(at);
        for damaged in [before.to_vec(), [before, &after[1..]].concat()] {
            if let Err(error) = view_under(None, damaged, HIDE) {
                assert_eq!(error.exit_code(), 2, "{error}");
            }
        }
    }
}
