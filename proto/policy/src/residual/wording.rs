//! Conditions in plain words.

use std::fmt::{self, Display, Formatter};

use super::condition::{Condition, FALSE, OpenTest, Shape, TRUE, UNKNOWN};
use crate::model::{Attribute, Comparison, Expr, Function, Input, Live, Reading, Zone};
use crate::request::Entity;
use crate::roles::ROLES;
use crate::text::printable;
use crate::value::Value;

impl Display for Condition {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(test) = tested_both_ways(self) {
            return write!(f, "{} is known, and of the right type", inputs(test));
        }
        let (parts, word) = match &self.0 {
            Shape::Test(test) => return test.fmt(f),
            Shape::Note(note) => return f.write_str(note),
            Shape::All(parts) if parts.is_empty() => return f.write_str("always"),
            Shape::Any(parts) if parts.is_empty() => return f.write_str("never"),
            Shape::All(parts) => (parts, " and "),
            Shape::Any(parts) => (parts, " or "),
        };
        for (at, part) in parts.iter().enumerate() {
            let word = if at == 0 { "" } else { word };
            match part.0 {
                Shape::All(_) | Shape::Any(_) => write!(f, "{word}({part})")?,
                Shape::Test(_) | Shape::Note(_) => write!(f, "{word}{part}")?,
            }
        }
        Ok(())
    }
}

/// A test that may be true or false, and so only must not be unknown.
fn tested_both_ways(condition: &Condition) -> Option<&Expr> {
    let Shape::Any(parts) = &condition.0 else {
        return None;
    };
    let [Condition(Shape::Test(one)), Condition(Shape::Test(other))] = &parts[..] else {
        return None;
    };
    (one.test == other.test && one.accepted | other.accepted == TRUE | FALSE).then_some(&one.test)
}

impl Display for OpenTest {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let said = statement(&self.test, self.accepted & TRUE != 0);
        debug_assert!(matches!(self.accepted & !UNKNOWN, TRUE | FALSE));
        match self.accepted & UNKNOWN {
            0 => f.write_str(&said),
            _ => write!(f, "{said} (or that is unknown)"),
        }
    }
}

/// Says that the test is true, or that it is false.
fn statement(test: &Expr, truth: bool) -> String {
    let choose = |yes: &'static str, no: &'static str| if truth { yes } else { no };
    let not = choose("", "not ");
    let said = match test {
        Expr::Role(role) => Some(format!(
            "the switch {} is {}",
            printable(&role.name),
            choose("on", "off")
        )),
        Expr::Attribute(attribute) => Some(format!("{} is {truth}", attribute_name(attribute))),
        Expr::Has(it) => Some(format!("{} is {not}set", attribute_name(it))),
        Expr::Apply(Function::Like(pattern), operands) => (operands.first().and_then(noun))
            .map(|it| format!("{it} is {not}like \"{}\"", printable(&pattern.example()))),
        Expr::Apply(function, operands) => match &**operands {
            [left, right] => relation(function, left, right, truth),
            _ => None,
        },
        _ => None,
    };
    said.unwrap_or_else(|| format!("a test of {} {}", inputs(test), choose("holds", "fails")))
}

fn relation(function: &Function, left: &Expr, right: &Expr, truth: bool) -> Option<String> {
    let not = if truth { "" } else { "not " };
    if let Some(comparison) = function.comparison() {
        let comparison = if truth {
            comparison
        } else {
            comparison.opposite()
        };
        let (left, comparison, right) = match left {
            Expr::Literal(_) => (right, mirrored(comparison), left),
            _ => (left, comparison, right),
        };
        let words = match clock_reading(left) {
            Some(_) => time_words(comparison),
            None => number_words(comparison),
        };
        return Some(format!("{} {words} {}", noun(left)?, noun(right)?));
    }
    Some(match (function, left, right.as_reading()) {
        (Function::Within, ..) => format!("{} is {not}within {}", noun(left)?, noun(right)?),
        (Function::In, Expr::Literal(role), Some(Live::Attribute(set))) if *set.name == *ROLES => {
            let holder = match (set.entity, truth) {
                (Entity::Subject, true) => "they hold".into(),
                (Entity::Subject, false) => "they do not hold".into(),
                (other, true) => format!("the {other} has"),
                (other, false) => format!("the {other} does not have"),
            };
            format!("{holder} the role {role}")
        }
        (Function::In, Expr::Literal(_), _) => {
            let includes = if truth {
                "includes"
            } else {
                "does not include"
            };
            format!("{} {includes} {}", noun(right)?, noun(left)?)
        }
        (Function::In, ..) => format!("{} is {not}among {}", noun(left)?, noun(right)?),
        _ => return None,
    })
}

fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::AtMost => Comparison::AtLeast,
        Comparison::Greater => Comparison::Less,
        Comparison::AtLeast => Comparison::AtMost,
        Comparison::Equal | Comparison::NotEqual => comparison,
    }
}

fn number_words(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => "is",
        Comparison::NotEqual => "is not",
        Comparison::Less => "is less than",
        Comparison::AtMost => "is at most",
        Comparison::Greater => "is more than",
        Comparison::AtLeast => "is at least",
    }
}

fn time_words(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Less => "is before",
        Comparison::AtMost => "is no later than",
        Comparison::Greater => "is after",
        Comparison::AtLeast => "is no earlier than",
        Comparison::Equal | Comparison::NotEqual => number_words(comparison),
    }
}

fn clock_reading(operand: &Expr) -> Option<(Reading, Zone)> {
    match (operand, operand.as_reading()) {
        (Expr::Clock(clock), _) => Some((clock.reading, clock.zone.clone())),
        (_, Some(Live::Clock(reading))) => Some((reading, Zone::UTC)),
        _ => None,
    }
}

/// `None` for an operand that is worked out from others.
fn noun(operand: &Expr) -> Option<String> {
    if let Some((reading, zone)) = clock_reading(operand) {
        let zone = zone.rules().iana_name().unwrap_or("UTC");
        return Some(match reading {
            Reading::Now => "the time".into(),
            other => format!("the {} in {zone}", other.name()),
        });
    }
    match (operand, operand.as_reading()) {
        (Expr::Literal(value), _) => Some(spelling(value)),
        (_, Some(Live::Attribute(attribute))) => Some(attribute_name(&attribute)),
        (_, Some(Live::MemberId(entity))) => Some(possession(entity, "full name")),
        _ => None,
    }
}

fn spelling(value: &Value) -> String {
    match value {
        Value::Text(_) => format!("\"{value}\""),
        Value::Time(time) if time.second() == 0 => time.strftime("%H:%M").to_string(),
        Value::Set(members) => {
            let members: Vec<_> = members.iter().map(spelling).collect();
            format!("[{}]", members.join(", "))
        }
        _ => value.to_string(),
    }
}

fn attribute_name(attribute: &Attribute) -> String {
    possession(attribute.entity, &printable(&attribute.name))
}

fn possession(entity: Entity, what: &str) -> String {
    match entity {
        Entity::Subject => format!("their {what}"),
        other => format!("the {other}'s {what}"),
    }
}

/// What a test reads.
fn inputs(test: &Expr) -> String {
    let mut read = Vec::new();
    test.for_each_input(&mut |input| {
        let name = match input {
            Input::Attribute(_, name) if name.contains(':') => return,
            Input::Attribute(entity, name) => possession(entity, &printable(name)),
            Input::AnyAttribute(entity) => possession(entity, "attributes"),
            Input::Clock => "the time".into(),
            Input::Action | Input::Roles => return,
        };
        if !read.contains(&name) {
            read.push(name);
        }
    });
    read.join(", ")
}
