//! Splits text into tokens.

use unicode_ident::{is_xid_continue, is_xid_start};

use crate::diagnostic::{Problem, Span};
use crate::text::is_unprintable;
use crate::view::{is_name_character, leading_name};

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 18] = [
    "==", "!=", "<=", ">=", "..", "+=", "-=", "=", "<", ">", "{", "}", "(", ")", "[", "]", ",", ".",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A keyword, a name or a unit.
    Word,
    /// With its quotes, and its escapes unread.
    Quoted,
    /// A number, a date or a time.
    Numeral,
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: Kind,
    pub(super) text: &'a str,
    pub(super) span: Span,
    pub(super) line: usize,
}

/// Reads one token at a time, so that the first mistake in the text is the one reported.
pub(super) struct Lexer<'a> {
    text: &'a str,
    offset: usize,
    line: usize,
    /// The last two tokens, the later one last.
    recent: [&'a str; 2],
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self {
            text,
            offset: 0,
            line: 1,
            recent: [""; 2],
        }
    }

    pub(super) fn next_token(&mut self) -> Result<Token<'a>, Problem> {
        let previous_end = self.offset;
        self.skip_blanks()?;
        let (before, rest) = self.text.split_at(self.offset);
        let Some(first) = rest.chars().next() else {
            // What is missing belongs just after the last token, not below the trailing blanks.
            let span = Span::new(previous_end, previous_end);
            return Ok(Token {
                kind: Kind::End,
                text: "",
                span,
                line: self.line,
            });
        };
        let names_attribute = before.ends_with('.') && !before.ends_with("..");

        let names_xml = matches!(
            self.recent,
            ["hide", "element" | "attribute" | "type"] | [_, "namespace"]
        );

        let (kind, length) = if names_xml && !leading_name(rest).is_empty() {
            (
                Kind::Word,
                length_while(rest, |c| is_name_character(c) || c == ':'),
            )
        } else if is_xid_start(first) || first == '_' || names_attribute && is_xid_continue(first) {
            (Kind::Word, word_length(rest))
        } else if rest
            .strip_prefix('-')
            .unwrap_or(rest)
            .starts_with(|c: char| c.is_ascii_digit())
        {
            (Kind::Numeral, numeral_length(rest))
        } else if first == '"' {
            (Kind::Quoted, self.quoted_length(rest)?)
        } else if let Some(symbol) = SYMBOLS.iter().find(|&symbol| rest.starts_with(symbol)) {
            (Kind::Symbol, symbol.len())
        } else {
            return Err(stray(first, self.offset));
        };
        let span = Span::new(self.offset, self.offset + length);
        self.offset = span.end;
        let (text, line) = (&rest[..length], self.line);
        self.line += text.matches('\n').count();
        self.recent = [self.recent[1], text];
        Ok(Token {
            kind,
            text,
            span,
            line,
        })
    }

    fn skip_blanks(&mut self) -> Result<(), Problem> {
        let mut in_comment = false;
        for character in self.text[self.offset..].chars() {
            match character {
                '\n' => {
                    self.line += 1;
                    in_comment = false;
                }
                // Editors disagree on whether these end a line, and so on whether a rule follows.
                '\u{B}' | '\u{C}' | '\u{85}' | '\u{2028}' | '\u{2029}' if in_comment => {
                    return Err(stray(character, self.offset)
                        .help("end the comment with an ordinary line break"));
                }
                '#' => in_comment = true,
                // Joining files leaves byte-order marks in the middle.
                _ if in_comment || character.is_whitespace() || character == '\u{FEFF}' => {}
                _ => break,
            }
            self.offset += character.len_utf8();
        }
        Ok(())
    }

    fn quoted_length(&self, rest: &str) -> Result<usize, Problem> {
        // Anywhere else, a line break means that the closing quote was forgotten.
        let is_terms = matches!(self.recent, ["terms", name] if name.starts_with('"'));
        let mut escaped = false;
        for (at, character) in rest.char_indices().skip(1) {
            match character {
                '\n' if !is_terms => break,
                '"' if !escaped => return Ok(at + 1),
                _ => escaped = character == '\\' && !escaped,
            }
        }
        let span = Span::new(self.offset, self.offset + length_while(rest, |c| c != '\n'));
        Err(Problem::new(span, "this text has no closing quote")
            .help("add `\"` before the end of the line"))
    }
}

fn length_while(text: &str, keep: impl Fn(char) -> bool) -> usize {
    text.find(|character| !keep(character))
        .unwrap_or(text.len())
}

fn word_length(text: &str) -> usize {
    let length = length_while(text, |c| {
        is_xid_continue(c) || matches!(c, '-' | '\u{200C}' | '\u{200D}')
    });
    // Names may hold hyphens, but the one in `credit-=1` is the operator's.
    let (word, rest) = text.split_at(length);
    length - usize::from(word.ends_with('-') && rest.starts_with('=') && !rest.starts_with("=="))
}

/// Takes all that could belong to a number, date or time, and leaves judging it to the parser.
fn numeral_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mut is_date = false;
    for at in 1..bytes.len() {
        let digit_follows = bytes.get(at + 1).is_some_and(u8::is_ascii_digit);
        match bytes[at] {
            b'0'..=b'9' | b':' | b'_' => {}
            b'-' | b'/' => is_date = true,
            b'.' | b'+' if digit_follows => {}
            b'T' | b't' if is_date && digit_follows => {}
            b'Z' | b'z' if is_date => return at + 1,
            _ => return at,
        }
    }
    bytes.len()
}

fn stray(character: char, offset: usize) -> Problem {
    let help = match character {
        '&' => "write `and`",
        '|' => "write `or`",
        '!' => "write `not`, or `!=` to compare",
        '≠' | '≤' | '≥' => "write `!=`, `<=` or `>=`",
        ';' => "remove it: rules need no separator",
        '/' => "comments start with `#`",
        '\'' | '`' | '“' | '”' | '„' | '‘' | '’' | '«' | '»' => {
            "put text in straight double quotes, like \"this\""
        }
        '-' | '–' | '+' | '*' => {
            "conditions have no arithmetic, and a range is written `start..end`"
        }
        _ if is_unprintable(character) => "remove this invisible character",
        _ => "remove it, or put it in double quotes if it is part of a text",
    };
    let span = Span::new(offset, offset + character.len_utf8());
    Problem::new(span, format!("unexpected character `{character}`")).help(help)
}
