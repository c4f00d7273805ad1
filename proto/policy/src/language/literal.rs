//! Parses literals: text, numbers, sizes, durations, dates, times and sets.

use jiff::SignedDuration;
use jiff::civil::Time;

use super::clause::clause_words;
use super::condition::KEYWORDS;
use super::cursor::Cursor;
use super::declaration::declaration_words;
use super::lexer::{Kind, Token};
use crate::block::Block;
use crate::diagnostic::{Problem, Span};
use crate::model::Pattern;
use crate::number::{COARSE, whole_digits};
use crate::suggest::closest;
use crate::text::nfc;
use crate::value::Value;

#[derive(Clone, Copy)]
enum Unit {
    Bytes(i128),
    Milliseconds(i128),
}

const SECOND: i128 = 1000;
const HOUR: i128 = 3600 * SECOND;

const UNITS: [(&[&str], Unit); 17] = [
    (&["B", "byte", "bytes"], Unit::Bytes(1)),
    (&["KB", "kB"], Unit::Bytes(10_i128.pow(3))),
    (&["MB"], Unit::Bytes(10_i128.pow(6))),
    (&["GB"], Unit::Bytes(10_i128.pow(9))),
    (&["TB"], Unit::Bytes(10_i128.pow(12))),
    (&["PB"], Unit::Bytes(10_i128.pow(15))),
    (&["KiB"], Unit::Bytes(1 << 10)),
    (&["MiB"], Unit::Bytes(1 << 20)),
    (&["GiB"], Unit::Bytes(1 << 30)),
    (&["TiB"], Unit::Bytes(1 << 40)),
    (&["PiB"], Unit::Bytes(1 << 50)),
    (&["ms"], Unit::Milliseconds(1)),
    (
        &["s", "sec", "second", "seconds"],
        Unit::Milliseconds(SECOND),
    ),
    (
        &["m", "min", "minute", "minutes"],
        Unit::Milliseconds(60 * SECOND),
    ),
    (&["h", "hour", "hours"], Unit::Milliseconds(HOUR)),
    (&["d", "day", "days"], Unit::Milliseconds(24 * HOUR)),
    (&["w", "week", "weeks"], Unit::Milliseconds(7 * 24 * HOUR)),
];

/// Takes a literal, if one comes next.
pub(super) fn parse_literal(cursor: &mut Cursor) -> Result<Option<Value>, Problem> {
    if !cursor.eat("[")? {
        return scalar(cursor);
    }
    let mut members = Vec::new();
    while !cursor.eat("]")? {
        let member = scalar(cursor)?.ok_or_else(|| {
            cursor
                .expected("a value or `]`")
                .help("a set holds plain values, with text in double quotes")
        })?;
        members.push(member);
        if !cursor.eat(",")? && !cursor.at("]") {
            return Err(cursor
                .expected("`,` or `]`")
                .help("put commas between the members of a set"));
        }
    }
    Ok(Some(members.into_iter().collect()))
}

fn scalar(cursor: &mut Cursor) -> Result<Option<Value>, Problem> {
    match cursor.next.kind {
        Kind::Quoted => Ok(Some(unquote(cursor.take()?)?.into())),
        Kind::Numeral => numeral(cursor).map(Some),
        _ => Ok(cursor
            .eat_one_of(&[("true", true), ("false", false)])?
            .map(|truth| truth.node.into())),
    }
}

fn numeral(cursor: &mut Cursor) -> Result<Value, Problem> {
    let ends_range = cursor.previous.text == "..";
    let token = cursor.take()?;
    let invalid = |what: &str, help: &str| {
        Problem::new(
            token.span,
            format!("`{}` is not a valid {what}", token.text),
        )
        .help(help)
    };
    let text = Value::from(token.text);
    match (
        token.text[1..].contains(['-', '/']),
        token.text.contains(':'),
    ) {
        (true, true) => text.to_instant().map(Value::Instant).ok_or_else(|| {
            invalid(
                "instant",
                "give the date, the time and the offset, as in `2026-03-01T09:00:00Z`",
            )
        }),
        (true, false) => text
            .to_instant()
            .and_then(|_| token.text.parse().ok())
            .map(Value::Date)
            .ok_or_else(|| invalid("date", "write year, month and day, as in `2026-03-01`")),
        // A range wraps, so one that ends at 00:00 runs to the end of the day.
        (false, true) if ends_range && matches!(token.text, "24:00" | "24:00:00") => {
            Ok(Value::Time(Time::midnight()))
        }
        (false, true) => text
            .to_time()
            .map(Value::Time)
            .ok_or_else(|| invalid("time", "times run from `00:00` to `23:59:59`")),
        (false, false) => {
            let unit = unit(cursor)?;
            quantity(token.text, unit).ok_or_else(|| {
                Problem::new(
                    token.span.to(cursor.previous.span),
                    "this number is malformed or too large",
                )
                .help("write it like `1500`, `-0.25` or `1.5 GB`, and put a whole number of over 18 digits in double quotes")
            })
        }
    }
}

fn unit(cursor: &mut Cursor) -> Result<Option<Unit>, Problem> {
    let word = cursor.next;
    if word.kind != Kind::Word || may_follow_a_number(word.text) {
        return Ok(None);
    }
    if let Some(&(_, unit)) = UNITS.iter().find(|(names, _)| names.contains(&word.text)) {
        cursor.take()?;
        return Ok(Some(unit));
    }
    let unknown = Problem::new(word.span, format!("unknown unit `{}`", word.text));
    let names = UNITS.iter().flat_map(|(names, _)| names.iter().copied());
    let is_attached = word.span.start == cursor.previous.span.end;
    match closest(word.text, names) {
        _ if closest(word.text, KEYWORDS).is_some() && !is_attached => Ok(None),
        Some(meant) if word.text.len() > 1 => Err(unknown.help(format!("did you mean `{meant}`?"))),
        _ if word.line == cursor.previous.line => {
            Err(unknown.help("sizes are in B, KB, MB, GB, TB, PB or KiB to PiB, and durations in ms, s, min, h, days or weeks"))
        }
        _ => Ok(None),
    }
}

fn may_follow_a_number(word: &str) -> bool {
    const IN_CLAUSES: [&str; 10] = [
        "per", "use", "uses", "at", "stored", "by", "evict", "every", "before", "after",
    ];
    let lists: [&[&str]; 6] = [
        &["inherits", "view", "hide", "namespace", "unless"],
        &KEYWORDS,
        &IN_CLAUSES,
        &clause_words(),
        &declaration_words(),
        &Block::ALL.map(Block::name),
    ];
    lists.iter().any(|list| list.contains(&word))
}

/// Works in integers, so that `0.1 GB` is exactly 100,000,000.
fn quantity(numeral: &str, unit: Option<Unit>) -> Option<Value> {
    let numeral = numeral.replace('_', "");
    let (whole, fraction) = numeral.split_once('.').unwrap_or((&numeral, ""));
    let digits: i128 = format!("{whole}{fraction}").parse().ok()?;
    let scale = 10_i128.checked_pow(fraction.len().try_into().ok()?)?;
    match unit {
        None if fraction.is_empty() => digits.try_into().ok().map(Value::Integer),
        None => {
            let decimal: f64 = numeral.parse().ok()?;
            Some(
                match whole_digits(&numeral).filter(|_| decimal.abs() >= COARSE) {
                    Some(digits) => digits
                        .parse()
                        .map_or_else(|_| digits.as_str().into(), Value::Integer),
                    None => Value::Decimal(decimal),
                },
            )
        }
        Some(Unit::Bytes(factor)) => match digits.checked_mul(factor)? {
            bytes if bytes % scale == 0 => (bytes / scale).try_into().ok().map(Value::Integer),
            bytes => Some(Value::Decimal(bytes as f64 / scale as f64)),
        },
        Some(Unit::Milliseconds(factor)) => {
            let nanoseconds = digits.checked_mul(factor * 1_000_000)? / scale;
            let seconds = SignedDuration::from_secs((nanoseconds / 1_000_000_000).try_into().ok()?);
            seconds
                .checked_add(SignedDuration::from_nanos(
                    (nanoseconds % 1_000_000_000) as i64,
                ))
                .map(Value::Duration)
        }
    }
}

/// The text that a quoted token stands for.
pub(super) fn unquote(token: Token) -> Result<String, Problem> {
    Ok(split_at_stars(token)?.join("*"))
}

pub(super) fn pattern(token: Token) -> Result<Pattern, Problem> {
    split_at_stars(token).map(Pattern::new)
}

/// Reads the escapes of a quoted token, and splits it at each `*` that is not escaped.
fn split_at_stars(token: Token) -> Result<Vec<String>, Problem> {
    let mut pieces = Vec::new();
    let mut piece = String::new();
    let mut rest = &token.text[1..token.text.len() - 1];
    while let Some(at) = rest.find(['*', '\\']) {
        piece.push_str(&rest[..at]);
        if rest[at..].starts_with('*') {
            pieces.push(nfc(&std::mem::take(&mut piece)).into_owned());
            rest = &rest[at + 1..];
            continue;
        }
        let backslash = token.span.end - 1 - rest.len() + at;
        let (character, after) = escape(&rest[at + 1..]).ok_or_else(|| {
            Problem::new(Span::new(backslash, backslash + 2), "unknown escape").help(
                r#"write `\\` for a backslash; the others are `\"`, `\*`, `\n`, `\t` and `\u{e9}`"#,
            )
        })?;
        piece.push(character);
        rest = after;
    }
    pieces.push(nfc(&(piece + rest)).into_owned());
    Ok(pieces)
}

/// Reads what follows a backslash, and returns the text after it too.
fn escape(text: &str) -> Option<(char, &str)> {
    match text.split_at_checked(1)? {
        ("n", rest) => Some(('\n', rest)),
        ("t", rest) => Some(('\t', rest)),
        ("u", rest) => {
            let (hex, rest) = rest.strip_prefix('{')?.split_once('}')?;
            Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, rest))
        }
        (itself @ ("\\" | "\"" | "*"), rest) => Some((itself.parse().ok()?, rest)),
        _ => None,
    }
}
