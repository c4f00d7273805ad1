//! Parses the usage clauses that follow a rule.

use super::condition::{parse_attribute_of, parse_condition, parse_operand, parse_zone};
use super::cursor::Cursor;
use super::lexer::Kind;
use super::quantity::{Quantity, interval, name, quantity, size};
use super::syntax::{ClauseKind, ClauseSyntax, Operand, Spanned};
use crate::diagnostic::Problem;
use crate::model::Zone;
use crate::request::Entity;
use crate::text::printable;
use crate::usage::{Amount, Key, Length, Measure, Moment, Operator, Period, Unit};
use crate::value::Value;

// Every clause that binds a use travels to the ledger with it.
const MAX_CLAUSES_A_RULE: usize = 16;
const MAX_CLAUSE_BYTES: usize = 4 << 10;
const MAX_KEYS: usize = 8;

type Parser = fn(&mut Cursor) -> Result<ClauseKind, Problem>;

const CLAUSES: [(&str, Parser); 6] = [
    ("while", |cursor| condition(cursor, true)),
    ("require", |cursor| condition(cursor, false)),
    ("limit", limit),
    ("accept", accept),
    ("keep", keep),
    ("update", update),
];

const OPERATORS: [(&str, Operator); 3] = [
    ("+=", Operator::Add),
    ("-=", Operator::Subtract),
    ("=", Operator::Set),
];

pub(super) fn clause_words() -> [&'static str; 6] {
    CLAUSES.map(|(word, _)| word)
}

pub(super) fn parse_clauses(cursor: &mut Cursor) -> Result<Vec<ClauseSyntax>, Problem> {
    let mut clauses = Vec::new();
    while let Some(keyword) = cursor.eat_one_of(&CLAUSES)? {
        if clauses.len() == MAX_CLAUSES_A_RULE {
            let message = format!("a rule may have at most {MAX_CLAUSES_A_RULE} clauses");
            return Err(Problem::new(keyword.span, message).help("join conditions with `and`"));
        }
        let kind = (keyword.node)(cursor)?;
        let span = keyword.span.to(cursor.previous.span);
        let text = printable(&cursor.folded(span));
        if text.len() > MAX_CLAUSE_BYTES {
            let message = format!("a clause may have at most {MAX_CLAUSE_BYTES} bytes");
            return Err(Problem::new(span, message).help("split it, or move tests into `when`"));
        }
        clauses.push(ClauseSyntax { kind, text, span });
    }
    Ok(clauses)
}

fn condition(cursor: &mut Cursor, ongoing: bool) -> Result<ClauseKind, Problem> {
    let condition = parse_condition(cursor)?;
    Ok(ClauseKind::Condition { condition, ongoing })
}

fn accept(cursor: &mut Cursor) -> Result<ClauseKind, Problem> {
    name(cursor, r#"accept "licence""#).map(ClauseKind::Accept)
}

fn keep(cursor: &mut Cursor) -> Result<ClauseKind, Problem> {
    const EXAMPLE: &str = r#"keep "watching" every 30s"#;
    let name = name(cursor, EXAMPLE)?.node;
    cursor.expect("every", EXAMPLE)?;
    let every_millis = interval(cursor)?.unsigned_abs();
    Ok(ClauseKind::Keep { name, every_millis })
}

fn limit(cursor: &mut Cursor) -> Result<ClauseKind, Problem> {
    const FORMS: &str = "write `limit 1 GB per day`, `limit 10 uses per hour`, `limit 2 at once` or `limit 500 MB stored`";
    let amount = quantity(cursor, FORMS)?;
    let (most, mut measure) = match amount.node {
        Quantity::Bytes(most @ 0..) if cursor.eat("stored")? => (most, Measure::Stored),
        Quantity::Bytes(most @ 0..) if cursor.eat("per")? => {
            (most, Measure::Quota(Unit::Bytes, period(cursor)?))
        }
        Quantity::Bytes(0..) => {
            return Err(cursor.expected_keyword("`per` or `stored`", &["per", "stored"], FORMS));
        }
        Quantity::Count(most @ 0..) if cursor.eat("uses")? || cursor.eat("use")? => {
            cursor.expect("per", "limit 10 uses per hour")?;
            (most, Measure::Quota(Unit::Uses, period(cursor)?))
        }
        Quantity::Count(0) if cursor.at("at") => {
            return Err(Problem::new(amount.span, "this leaves no seat for anyone")
                .help("allow at least 1 at once, or remove the rule"));
        }
        Quantity::Count(most @ 0..) if cursor.eat("at")? => {
            cursor.expect("once", "limit 2 at once")?;
            (
                most,
                Measure::Seats {
                    evict_oldest: false,
                },
            )
        }
        Quantity::Count(0..) => {
            return Err(cursor.expected("a unit, `uses` or `at once`").help(FORMS));
        }
        _ => {
            return Err(Problem::new(
                amount.span,
                "a limit is a count or a size, and not negative",
            )
            .help(FORMS));
        }
    };
    eviction(cursor, &mut measure)?;
    let by = keys(cursor)?;
    eviction(cursor, &mut measure)?;
    Ok(ClauseKind::Limit {
        most: most.unsigned_abs(),
        measure,
        by,
    })
}

fn eviction(cursor: &mut Cursor, measure: &mut Measure) -> Result<(), Problem> {
    if !cursor.eat("evict")? {
        return Ok(());
    }
    let Measure::Seats {
        evict_oldest: evicts @ false,
    } = measure
    else {
        return Err(
            Problem::new(cursor.previous.span, "`evict` means nothing here").help(
                "it follows a limit on simultaneous use, as in `limit 2 at once evict oldest`",
            ),
        );
    };
    *evicts = true;
    cursor.expect("oldest", "limit 2 at once evict oldest")
}

fn period(cursor: &mut Cursor) -> Result<Period, Problem> {
    let length = match cursor.next.kind {
        Kind::Numeral => Length::Millis(interval(cursor)?),
        _ => cursor.expect_one_of("a period", &Length::NAMED)?.node,
    };
    let zone = if cursor.eat("tz")? {
        parse_zone(cursor)?.node
    } else {
        Zone::UTC
    };
    Ok(Period { length, zone })
}

fn keys(cursor: &mut Cursor) -> Result<Vec<Spanned<Key>>, Problem> {
    let mut keys = Vec::new();
    while cursor.eat(if keys.is_empty() { "by" } else { "," })? {
        if keys.len() == MAX_KEYS {
            let message = format!("`by` takes at most {MAX_KEYS} things");
            return Err(Problem::new(cursor.next.span, message).help("leave some out"));
        }
        keys.push(key(cursor)?);
    }
    Ok(keys)
}

fn key(cursor: &mut Cursor) -> Result<Spanned<Key>, Problem> {
    let entities = [Entity::Subject, Entity::Owner, Entity::Host, Entity::Item];
    let entity = cursor.expect_one_of(
        "a member, the item or an attribute",
        &entities.map(|entity| (entity.name(), entity)),
    )?;
    let node = if cursor.eat(".")? {
        Key::Attribute(parse_attribute_of(cursor, entity.node)?)
    } else {
        Key::Identity(entity.node)
    };
    Ok(Spanned {
        node,
        span: entity.span.to(cursor.previous.span),
    })
}

fn update(cursor: &mut Cursor) -> Result<ClauseKind, Problem> {
    let Spanned { node, span } = parse_operand(cursor)?;
    let Operand::Ledger(node) = node else {
        return Err(
            Problem::new(span, "only a mutable attribute can be updated").help(
                "declare one with `mutable`, and write `ledger.subject.NAME` or `ledger.item.NAME`",
            ),
        );
    };
    let operator = cursor.eat_one_of(&OPERATORS)?.ok_or_else(|| {
        cursor
            .expected("`+=`, `-=` or `=`")
            .help("as in `update ledger.subject.credit -= 1 before`")
    })?;
    Ok(ClauseKind::Update {
        target: Spanned { node, span },
        operator: operator.node,
        amount: amount(cursor, operator.node)?,
        moment: moment(cursor)?,
    })
}

fn amount(cursor: &mut Cursor, operator: Operator) -> Result<Spanned<Amount>, Problem> {
    let Spanned { node, span } = parse_operand(cursor)?;
    let node = match node {
        Operand::Literal(Value::Integer(..0)) if operator != Operator::Set => {
            return Err(Problem::new(span, "this amount is negative")
                .help("use `+=` to add and `-=` to subtract"));
        }
        Operand::Literal(Value::Integer(amount)) => Amount::Fixed(amount),
        Operand::Attribute(attribute) => Amount::Attribute(attribute),
        _ => {
            return Err(Problem::new(span, "this cannot be the amount of an update").help(
                "use a whole number, a size, or an attribute that is not mutable, such as `item.price`",
            ));
        }
    };
    Ok(Spanned { node, span })
}

fn moment(cursor: &mut Cursor) -> Result<Moment, Problem> {
    if cursor.eat("before")? {
        Ok(Moment::Before)
    } else if cursor.eat("after")? {
        Ok(Moment::After)
    } else if cursor.eat("per")? {
        size(cursor).map(Moment::PerBytes)
    } else if cursor.eat("every")? {
        Ok(Moment::EveryMillis(interval(cursor)?.unsigned_abs()))
    } else {
        Err(cursor.expected_keyword(
            "the moment of the update",
            &["before", "after", "per", "every"],
            "end it with `before`, `after`, `per 1 MB` or `every 10s`",
        ))
    }
}
