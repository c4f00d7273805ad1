//! Splits an XPath into tokens. Whether `*` or `div` is an operator is for the parser to tell.

use phera_policy::view::leading_name;
use phera_wire::Result;

use crate::views::xml::{fault, is_space};

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 21] = [
    "//", "::", "..", "!=", "<=", ">=", "/", ".", "(", ")", "[", "]", "@", ",", "|", "+", "-", "=",
    "<", ">", "*",
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TokenKind {
    /// `name`, `prefix:name` or `prefix:*`.
    Name,
    Number,
    /// With its quotes.
    Literal,
    Symbol,
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub(super) kind: TokenKind,
    pub(super) text: &'a str,
}

pub(super) fn tokens(mut rest: &str) -> Result<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    loop {
        rest = rest.trim_start_matches(is_space);
        let Some(first) = rest.chars().next() else {
            return Ok(tokens);
        };
        let is_digit = |c: char| c.is_ascii_digit();
        let (kind, length) = if rest.strip_prefix('.').unwrap_or(rest).starts_with(is_digit) {
            let length = rest.find(|c| !is_digit(c) && c != '.');
            (TokenKind::Number, length.unwrap_or(rest.len()))
        } else if first == '"' || first == '\'' {
            let inside = rest[1..].find(first);
            (
                TokenKind::Literal,
                inside.ok_or_else(|| fault("a quote is not closed"))? + 2,
            )
        } else if let Some(symbol) = SYMBOLS.iter().find(|&symbol| rest.starts_with(symbol)) {
            (TokenKind::Symbol, symbol.len())
        } else {
            (TokenKind::Name, name_length(rest))
        };
        if length == 0 {
            return Err(fault(format_args!("unexpected character `{first}`")));
        }
        let text;
        (text, rest) = rest.split_at(length);
        tokens.push(Token { kind, text });
    }
}

fn name_length(text: &str) -> usize {
    let first = leading_name(text).len();
    let local = match text[first..].strip_prefix(':') {
        Some(after) if after.starts_with('*') => 1,
        Some(after) => leading_name(after).len(),
        None => 0,
    };
    if first == 0 || local == 0 {
        first
    } else {
        first + 1 + local
    }
}
