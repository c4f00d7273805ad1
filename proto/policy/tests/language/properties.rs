use phera_policy::{Filter, RequestFile, decode_text};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{ask, load, truth};

const VOCABULARY: &[&str] = &[
    "permit",
    "deny",
    "when",
    "and",
    "or",
    "not",
    "in",
    "like",
    "has",
    "tz",
    "get",
    "limit",
    "subject.a",
    "env.time",
    "env.",
    "item",
    "{",
    "}",
    "(",
    ")",
    "[",
    "]",
    ",",
    ".",
    "..",
    "==",
    "<",
    "\"",
    "\"a*\"",
    "\\",
    "\\u{",
    "1",
    "-",
    "0.5",
    "99999999999999999999",
    "GB",
    "weeks",
    "24:00",
    "08:00",
    "2026-03-01",
    "T1",
    "Z",
    "é",
    "\u{301}",
    "\u{1b}",
    "#",
    "\n",
    "\r",
    " ",
    " ",
    " ",
    " ",
    " ",
    " ",
];

fn soup() -> impl Strategy<Value = String> {
    prop::collection::vec(select(VOCABULARY), 0..12).prop_map(|words| words.concat())
}

/// Well-formed text in which a few words are dropped or replaced, so that parsing gets far.
fn damaged_clauses() -> impl Strategy<Value = String> {
    const SOUND: &str = r#"mutable subject.c = 1 terms "t" "text" dataset "a" owned by "o" conflict "a" , "b"
        serving { permit when true while not ledger.subject.c > 1 require true accept "t"
        limit 1 GB per 2 h tz "UTC" by subject , item limit 2 at once evict oldest keep "k" every 1 s
        update ledger.subject.c -= 1 per 1 MB } hosting { permit limit 1 MB stored by owner }"#;
    let words: Vec<_> = SOUND.split_whitespace().collect();
    let extremes = [
        "",
        "0",
        "-9223372036854775808",
        "9223372036854775807",
        "=",
        "-=",
        "\"\n\"",
    ];
    let spare = select([&words, VOCABULARY, &extremes, &extremes].concat());
    prop::collection::vec((0..words.len(), spare), 0..3).prop_map(move |changes| {
        let mut words = words.clone();
        for (at, word) in changes {
            words[at] = word;
        }
        words.join(" ")
    })
}

/// A condition with as few brackets as precedence allows, and its truth as 0, 1 (unknown) or 2.
#[derive(Clone, Debug)]
struct Written {
    text: String,
    precedence: u8,
    truth: u8,
}

impl Written {
    fn inside(&self, precedence: u8) -> String {
        if self.precedence < precedence {
            format!("({})", self.text)
        } else {
            self.text.clone()
        }
    }
}

fn condition() -> impl Strategy<Value = Written> {
    let test = select(&[("1 > 2", 0), ("subject.missing == 1", 1), ("2 in [2]", 2)][..]).prop_map(
        |(text, truth)| Written {
            text: text.into(),
            precedence: 2,
            truth,
        },
    );
    test.prop_recursive(5, 32, 2, |inner| {
        let gap = select(&[" ", "\n", "\t", " # or true\r\n"][..]);
        (0..3_u8, inner.clone(), inner, gap).prop_map(|(precedence, left, right, gap)| {
            let (first, second) = (left.inside(precedence), right.inside(precedence));
            let (text, truth) = match precedence {
                0 => (
                    format!("{first}{gap}or {second}"),
                    left.truth.max(right.truth),
                ),
                1 => (
                    format!("{first}{gap}and {second}"),
                    left.truth.min(right.truth),
                ),
                _ => (format!("not{gap}{first}"), 2 - left.truth),
            };
            Written {
                text,
                precedence,
                truth,
            }
        })
    })
}

fn backtracking_match(pattern: &[u8], text: &[u8]) -> bool {
    match pattern.split_first() {
        None => text.is_empty(),
        Some((b'*', rest)) => (0..=text.len()).any(|skip| backtracking_match(rest, &text[skip..])),
        Some((first, rest)) => text.first() == Some(first) && backtracking_match(rest, &text[1..]),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_loads_or_gets_a_printable_error(soup in soup(), clauses in damaged_clauses()) {
        let _ = Filter::parse(&soup);
        for text in [format!("serving {{ permit when {soup} }}"), format!("serving {{ permit when 1 < {soup} }}"), soup, clauses] {
            match load(&text) {
                Ok(document) => {
                    document.warnings();
                    for block in document.blocks() {
                        ask(document.block(block).unwrap(), "{}");
                    }
                }
                Err(error) => {
                    prop_assert!(error.line() <= text.split(['\n', '\r']).count());
                    prop_assert!(!error.render("f").contains(|c: char| c.is_control() && c != '\n'));
                }
            }
        }
    }

    #[test]
    fn any_bytes_decode_to_clean_text_or_are_refused(bytes in prop::collection::vec(select(&b"\0\r\n{\"a\xC3\xA9\xD8\xFE\xFF"[..]), 0..10)) {
        let _ = RequestFile::parse(&bytes);
        if let Ok(text) = decode_text(&bytes) {
            prop_assert!(!text.contains(['\r', '\0', char::REPLACEMENT_CHARACTER]));
        }
    }

    #[test]
    fn conditions_follow_kleene_logic_and_precedence(condition in condition()) {
        prop_assert_eq!(truth(&condition.text, "{}"), [Some(false), None, Some(true)][usize::from(condition.truth)]);
    }

    #[test]
    fn like_agrees_with_a_backtracking_matcher(pattern in "[ab*]{0,6}", text in "[ab]{0,6}") {
        let expected = backtracking_match(pattern.as_bytes(), text.as_bytes());
        prop_assert_eq!(truth(&format!(r#""{text}" like "{pattern}""#), "{}"), Some(expected));
    }
}
