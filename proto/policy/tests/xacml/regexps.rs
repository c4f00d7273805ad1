use phera_policy::{Block, Decision};

use crate::write::{permit_when, rule, with_rules};
use crate::{ask_block, assert_says, load, refusal, truth};

fn matching(pattern: &str) -> String {
    format!("(any-of &string-regexp-match 'string:{pattern}' @string:text)")
}

fn with_text(text: &str) -> String {
    serde_json::json!({"subject": {"text": text}}).to_string()
}

#[test]
fn patterns_mean_what_xml_schema_says() {
    for (pattern, matched, unmatched) in [
        ("b+", "abbc", "ac"),
        ("^a|b$", "ax", "xa"),
        ("^a$", "a", "a\n"),
        ("^a.b$", "aéb", "a\rb"),
        (r"^\d{2,3}?$", "٤٢", "4"),
        (r"^\w+$", "é+1", "a_b"),
        (r"^\s\S$", "\t\u{A0}", "\u{A0}a"),
        (r"^\i\c*$", "_a-1", "1a"),
        (r"^\p{Lu}\P{Lu}$", "Éa", "ÉA"),
        (r"^\p{IsGreek}\p{IsLatin-1Supplement}$", "λé", "le"),
        ("^[a-z-[aeiou]]+$", "xyz", "xaz"),
        ("^[^a-z-[0-9]]$", "A", "5"),
        ("^[a-z-[a-f-[c]]]$", "c", "d"),
        ("^[a&&b~~]+$", "a&~", "c"),
        ("^[-+][+-][+--]$", "-+,", "a+,"),
        (r"^[\w-.]+$", "a-.", "a,"),
        (r"^[\[-\]]$", "\\", "a"),
        (r"^[^\W\d]$", "a", "1"),
        (r"^\/\<(?:a b#)\.\$$", "/<a b#.$", "/<ab#.$"),
    ] {
        for (text, expected) in [(matched, true), (unmatched, false)] {
            let found = truth(&matching(pattern), &with_text(text));
            assert_eq!(found, Some(expected), "{pattern} on {text:?}");
        }
    }
}

#[test]
fn faulty_patterns_do_not_load() {
    for (pattern, wording) in [
        ("(a", "unclosed group"),
        ("[a", "never closed"),
        ("[]", "is empty"),
        ("[z-a]", "invalid character class range"),
        ("*a", "missing expression"),
        (r"(a)\1", r"back-reference `\1`"),
        (r"\bword", r"`\b` is not part of XML Schema"),
        ("(?i)a", "flags"),
        (r"\p{IsKlingon}", "not a Unicode category or block"),
        ("((a{1000}){1000}){1000}", "too large"),
        ("((^{1000}){1000}){1000}(\\w{1000})", "too large"),
        (&r"\w".repeat(5000), "too large"),
        (&"(".repeat(70_000), "longer than"),
    ] {
        assert_says(&refusal(&permit_when(&matching(pattern))), wording);
    }
}

#[test]
fn nothing_backtracks() {
    let text = with_text(&("a".repeat(5000) + "b"));
    assert_eq!(truth(&matching("^(a+)+$"), &text), Some(false));
}

#[test]
fn a_policy_holds_a_thousand_patterns() {
    let rules = (0..1000).map(|n| rule("Permit", &matching(&format!(r"^/site{n}/\w+/\d+\.csv$"))));
    let document = load(&with_rules(&rules.collect::<String>())).unwrap();
    let ask = |text| ask_block(&document, Block::Access, &with_text(text));
    assert_eq!(ask("/site999/été/7.csv").rule.unwrap().position, 1000);
    assert_eq!(ask("/site999/été/x.csv").decision, Decision::NotApplicable);
}
