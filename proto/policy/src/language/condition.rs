//! Parses conditions. From loosest to tightest: `or`, `and`, `not`, then a single test.

use super::cursor::Cursor;
use super::lexer::{Kind, Token};
use super::literal::{parse_literal, pattern, unquote};
use super::syntax::{Condition, Mutable, Operand, Predicate, Spanned, Test};
use crate::diagnostic::Problem;
use crate::model::{Attribute, Comparison, Reading, Zone};
use crate::request::Entity;
use crate::roles::ROLES;
use crate::suggest::{choose_from, closest};
use crate::usage::Bearer;

/// Of brackets and `not`. It bounds the stack of every stage; chains of `and` and `or` are flat.
const MAX_DEPTH: usize = 64;

const COMPARISONS: [(&str, Comparison); 6] = [
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::AtMost),
    (">", Comparison::Greater),
    (">=", Comparison::AtLeast),
];

/// Words that are never a bare attribute name or a unit.
pub(super) const KEYWORDS: [&str; 13] = [
    "and", "or", "not", "in", "like", "has", "tz", "when", "permit", "deny", "while", "limit",
    "within",
];

pub(super) fn parse_condition(cursor: &mut Cursor) -> Result<Condition, Problem> {
    ConditionParser {
        cursor,
        depth: 0,
        implied: None,
    }
    .or()
}

pub(super) fn parse_operand(cursor: &mut Cursor) -> Result<Spanned<Operand>, Problem> {
    ConditionParser {
        cursor,
        depth: 0,
        implied: None,
    }
    .operand()
}

pub(super) fn parse_filter(text: &str) -> Result<Condition, Problem> {
    let cursor = &mut Cursor::new(text)?;
    let condition = ConditionParser {
        cursor,
        depth: 0,
        implied: Some(Entity::Item),
    }
    .or()?;
    if cursor.next.kind != Kind::End {
        let keywords = ["and", "or", "in", "like", "within", "tz"];
        return Err(cursor.expected_keyword(
            "`and` or `or`",
            &keywords,
            "join tests with `and` or `or`",
        ));
    }
    Ok(condition)
}

struct ConditionParser<'c, 'a> {
    cursor: &'c mut Cursor<'a>,
    depth: usize,
    /// Whose attribute a bare name is, where that is allowed.
    implied: Option<Entity>,
}

type Level<P> = fn(&mut P) -> Result<Condition, Problem>;

impl ConditionParser<'_, '_> {
    fn or(&mut self) -> Result<Condition, Problem> {
        self.chain("or", Self::and, Condition::Or)
    }

    fn and(&mut self) -> Result<Condition, Problem> {
        self.chain("and", Self::unary, Condition::And)
    }

    fn chain(
        &mut self,
        word: &str,
        operand: Level<Self>,
        join: fn(Vec<Condition>) -> Condition,
    ) -> Result<Condition, Problem> {
        let mut operands = vec![operand(self)?];
        while self.cursor.eat(word)? {
            operands.push(operand(self)?);
        }
        Ok(if operands.len() == 1 {
            operands.remove(0)
        } else {
            join(operands)
        })
    }

    fn unary(&mut self) -> Result<Condition, Problem> {
        if self.cursor.eat("not")? {
            return Ok(Condition::Not(Box::new(self.nested(Self::unary)?)));
        }
        if !self.cursor.eat("(")? {
            return self.test();
        }
        let inner = self.nested(Self::or)?;
        if !self.cursor.eat(")")? {
            let keywords = ["and", "or", "in", "like", "within", "tz"];
            return Err(self.cursor.expected_keyword(
                "`)`",
                &keywords,
                "close the bracket that is open",
            ));
        }
        if self.cursor.at("tz") {
            return Err(
                Problem::new(self.cursor.next.span, "`tz` cannot follow a bracket")
                    .help("put it after each test of `env.time`, `env.weekday` or `env.date`"),
            );
        }
        Ok(inner)
    }

    fn nested(&mut self, inner: Level<Self>) -> Result<Condition, Problem> {
        if self.depth == MAX_DEPTH {
            let message = format!("the condition is nested more than {MAX_DEPTH} deep");
            return Err(Problem::new(self.cursor.previous.span, message)
                .help("split it into several rules"));
        }
        self.depth += 1;
        let condition = inner(self);
        self.depth -= 1;
        condition
    }

    fn test(&mut self) -> Result<Condition, Problem> {
        let has = self.cursor.eat("has")?;
        let operand = self.operand()?;
        let negated = !has && self.cursor.eat("not")?;
        if negated && !["in", "like", "within"].contains(&self.cursor.next.text) {
            return Err(self
                .cursor
                .expected("`in`, `like` or `within`")
                .help("to negate a comparison, put `not` before it"));
        }
        let predicate = if has {
            Predicate::Has
        } else {
            self.predicate()?
        };
        let zone = if self.cursor.eat("tz")? {
            Some(parse_zone(self.cursor)?)
        } else {
            None
        };
        let test = Condition::Test(Box::new(Test {
            operand,
            predicate,
            zone,
        }));
        Ok(if negated {
            Condition::Not(Box::new(test))
        } else {
            test
        })
    }

    fn predicate(&mut self) -> Result<Predicate, Problem> {
        if let Some(comparison) = self.cursor.eat_one_of(&COMPARISONS)? {
            Ok(Predicate::Compare(comparison.node, self.value()?))
        } else if self.cursor.at("=") {
            Err(
                Problem::new(self.cursor.next.span, "unexpected character `=`")
                    .help("write `==` to compare"),
            )
        } else if self.cursor.eat("in")? {
            if self.cursor.at("(") {
                return Err(self
                    .cursor
                    .expected("a set")
                    .help("sets go in square brackets, as in `[\"a\", \"b\"]`"));
            }
            let first = self.operand()?;
            if self.cursor.eat("..")? {
                return Ok(Predicate::InRange(first, self.value()?));
            }
            Ok(Predicate::In(first))
        } else if self.cursor.eat("within")? {
            Ok(Predicate::Within(self.value()?))
        } else if self.cursor.eat("like")? {
            Ok(Predicate::Like(pattern(quoted(
                self.cursor,
                "a pattern",
                "like \"*.csv\"",
            )?)?))
        } else {
            Ok(Predicate::IsTrue)
        }
    }

    /// The operand on the right of a comparison. A bare word here is nearly always text whose
    /// quotes the shell took away, and reading it as an attribute would silently match nothing.
    fn value(&mut self) -> Result<Spanned<Operand>, Problem> {
        self.operand_of(None)
    }

    fn operand(&mut self) -> Result<Spanned<Operand>, Problem> {
        self.operand_of(self.implied)
    }

    fn operand_of(&mut self, implied: Option<Entity>) -> Result<Spanned<Operand>, Problem> {
        let start = self.cursor.next.span;
        let node = match parse_literal(self.cursor)? {
            Some(value) => Operand::Literal(value),
            None => self.attribute(implied)?,
        };
        Ok(Spanned {
            node,
            span: start.to(self.cursor.previous.span),
        })
    }

    fn attribute(&mut self, implied: Option<Entity>) -> Result<Operand, Problem> {
        if self.cursor.next.kind != Kind::Word || KEYWORDS.contains(&self.cursor.next.text) {
            return Err(self
                .cursor
                .expected("an attribute or a value")
                .help("a test looks like `owner.org == \"vu\"`"));
        }
        let first = self.cursor.take()?;
        if !self.cursor.eat(".")? {
            let entity = implied.ok_or_else(|| bare_word(first))?;
            return Ok(Operand::Attribute(Attribute {
                entity,
                name: first.text.into(),
            }));
        }
        if first.text == "ledger" {
            return parse_mutable(self.cursor).map(Operand::Ledger);
        }
        let entity = Entity::ALL
            .into_iter()
            .find(|entity| entity.name() == first.text)
            .ok_or_else(|| {
                Problem::new(first.span, format!("unknown entity `{}`", first.text))
                    .help(choose_from(first.text, &Entity::ALL.map(Entity::name)))
            })?;
        if entity == Entity::Env {
            let readings = Reading::ALL.map(|reading| (reading.name(), Some(reading)));
            let choices = [&readings[..], &[(ROLES, None)]].concat();
            let reading = self
                .cursor
                .expect_one_of("an attribute of `env`", &choices)?;
            let roles = || {
                Operand::Attribute(Attribute {
                    entity,
                    name: ROLES.into(),
                })
            };
            return Ok(reading.node.map_or_else(roles, Operand::Env));
        }
        parse_attribute_of(self.cursor, entity).map(Operand::Attribute)
    }
}

/// Takes the name that follows `entity.`.
pub(super) fn parse_attribute_of(
    cursor: &mut Cursor,
    entity: Entity,
) -> Result<Attribute, Problem> {
    let name = match cursor.next.kind {
        Kind::Word => cursor.take()?.text.into(),
        Kind::Quoted => unquote(cursor.take()?)?.into(),
        _ => {
            return Err(cursor
                .expected("an attribute's name")
                .help(format!("as in `{entity}.name`")));
        }
    };
    if cursor.at(".") {
        return Err(
            Problem::new(cursor.next.span, "attributes have no parts").help(format!(
                "if the dot belongs to the name, quote it, as in `{entity}.\"a.b\"`"
            )),
        );
    }
    Ok(Attribute { entity, name })
}

/// Takes `subject.NAME` or `item.NAME`.
pub(super) fn parse_mutable(cursor: &mut Cursor) -> Result<Mutable, Problem> {
    let bearers = [
        ("subject", (Bearer::Subject, Entity::Subject)),
        ("item", (Bearer::Item, Entity::Item)),
    ];
    let (of, entity) = cursor
        .expect_one_of("what has the mutable attribute", &bearers)?
        .node;
    cursor.expect(".", "subject.credit")?;
    let name = parse_attribute_of(cursor, entity)?.name;
    Ok(Mutable { of, name })
}

pub(super) fn parse_zone(cursor: &mut Cursor) -> Result<Spanned<Zone>, Problem> {
    let token = quoted(cursor, "a time zone", "tz \"Europe/Rome\"")?;
    let name = unquote(token)?;
    let node = Zone::named(&name).ok_or_else(|| {
        Problem::new(token.span, format!("unknown time zone {}", token.text)).help(
            match Zone::closest_name(&name) {
                Some(meant) => format!("did you mean \"{meant}\"?"),
                None => "use an IANA name, such as \"Europe/Rome\"".to_owned(),
            },
        )
    })?;
    Ok(Spanned {
        node,
        span: token.span,
    })
}

fn quoted<'a>(cursor: &mut Cursor<'a>, what: &str, example: &str) -> Result<Token<'a>, Problem> {
    match cursor.next.kind {
        Kind::Quoted => cursor.take(),
        _ => Err(cursor
            .expected(what)
            .help(format!("put it in double quotes, as in `{example}`"))),
    }
}

fn bare_word(token: Token) -> Problem {
    let word = token.text;
    let help = match closest(word, ["true", "false", "not", "has"]) {
        _ if Entity::ALL.iter().any(|entity| entity.name() == word) => {
            format!("name an attribute, as in `{word}.name`")
        }
        Some(meant) if word.len() > 2 => format!("did you mean `{meant}`, or the text \"{word}\"?"),
        _ => format!(
            "write \"{word}\" in double quotes for text, or say whose attribute it is, as in `item.{word}`"
        ),
    };
    Problem::new(
        token.span,
        format!("`{word}` is neither a value nor an attribute"),
    )
    .help(help)
}
