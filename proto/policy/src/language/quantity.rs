//! Parses the literals that clauses and declarations take: counts, sizes, intervals and names.

use std::sync::Arc;

use super::cursor::Cursor;
use super::lexer::Kind;
use super::literal::{parse_literal, unquote};
use super::syntax::Spanned;
use crate::diagnostic::Problem;
use crate::text::is_unprintable;
use crate::value::Value;

/// Names are keys in the ledger.
pub(super) const MAX_NAME_BYTES: usize = 128;

pub(super) enum Quantity {
    Count(i64),
    Bytes(i64),
    Millis(i64),
}

pub(super) fn quantity(cursor: &mut Cursor, help: &str) -> Result<Spanned<Quantity>, Problem> {
    if cursor.next.kind != Kind::Numeral {
        return Err(cursor.expected("a number").help(help));
    }
    let start = cursor.next.span;
    let value = parse_literal(cursor)?;
    let span = start.to(cursor.previous.span);
    let has_unit = cursor.previous.kind == Kind::Word;
    let node = match value {
        Some(Value::Integer(bytes)) if has_unit => Quantity::Bytes(bytes),
        Some(Value::Integer(count)) => Quantity::Count(count),
        Some(Value::Duration(duration)) => {
            Quantity::Millis(duration.as_millis().clamp(0, i64::MAX.into()) as i64)
        }
        _ => return Err(Problem::new(span, "this is not a whole number").help(help)),
    };
    Ok(Spanned { node, span })
}

/// In milliseconds. Anything shorter than a second would flood the ledger.
pub(super) fn interval(cursor: &mut Cursor) -> Result<i64, Problem> {
    const HELP: &str = "write a duration such as `30s` or `2 h`";
    const LONGEST: i64 = 36_525 * 24 * 3_600_000;
    let Spanned { node, span } = quantity(cursor, HELP)?;
    let message = match node {
        Quantity::Millis(millis @ 1000..=LONGEST) => return Ok(millis),
        Quantity::Millis(_) => "this must be at least 1s, and at most 100 years",
        Quantity::Count(_) | Quantity::Bytes(_) => "this is not a duration",
    };
    Err(Problem::new(span, message).help(HELP))
}

pub(super) fn size(cursor: &mut Cursor) -> Result<u64, Problem> {
    const HELP: &str = "write `per 1 MB` to count bytes, or `every 10s` to count time";
    let Spanned { node, span } = quantity(cursor, HELP)?;
    match node {
        Quantity::Bytes(bytes @ 1..) => Ok(bytes.unsigned_abs()),
        _ => Err(Problem::new(span, "this is not a size of at least 1 B").help(HELP)),
    }
}

pub(super) fn name(cursor: &mut Cursor, example: &str) -> Result<Spanned<Arc<str>>, Problem> {
    if cursor.next.kind != Kind::Quoted {
        return Err(cursor
            .expected("a name")
            .help(format!("put it in double quotes, as in `{example}`")));
    }
    let token = cursor.take()?;
    let name = Spanned {
        node: unquote(token)?.into(),
        span: token.span,
    };
    check_name(&name)?;
    Ok(name)
}

pub(super) fn check_name(name: &Spanned<Arc<str>>) -> Result<(), Problem> {
    if (1..=MAX_NAME_BYTES).contains(&name.node.len()) && !name.node.contains(is_unprintable) {
        return Ok(());
    }
    Err(
        Problem::new(name.span, "this cannot be a name").help(format!(
            "use 1 to {MAX_NAME_BYTES} bytes, with no control characters"
        )),
    )
}
