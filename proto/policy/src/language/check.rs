//! Refuses what parses but cannot mean anything, whatever the request.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use jiff::civil::Time;

use super::check_clauses::{check_mutables_are_compared, refuse_mutables};
use super::syntax::{BlockSyntax, Condition, Operand, Predicate, RuleSyntax, Spanned, Test};
use crate::block::Block;
use crate::diagnostic::Problem;
use crate::logic::HOST_FIGURES;
use crate::model::{Effect, Reading, WEEKDAYS, meaning};
use crate::request::Entity;
use crate::roles::ROLES;
use crate::value::Value;

pub(super) fn check_blocks(blocks: &[BlockSyntax]) -> Result<(), Problem> {
    let mut seen = BTreeSet::new();
    for BlockSyntax { kind, rules, .. } in blocks {
        if !seen.insert(kind.node) {
            return Err(Problem::new(
                kind.span,
                format!("there is already a block `{}`", kind.node),
            )
            .help("move these rules into the first one"));
        }
        for rule in rules {
            check_actions(kind.node, rule)?;
            if let (Block::Offline, Some(condition)) = (kind.node, &rule.when) {
                check_condition(condition, Place::Offline)?;
            }
            for test in rule.tests() {
                refuse_mutables(test)?;
                check_test(test)?;
            }
            for test in rule.clause_tests() {
                check_mutables_are_compared(test)?;
                check_test(test)?;
            }
        }
    }
    Ok(())
}

/// Where a condition stands, which limits what it can read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Search,
    Offline,
    MemberRole,
    ItemRole,
    EnvRole,
    View,
}

impl Place {
    /// Its name in errors, and the entities that it may read.
    fn scope(self) -> (&'static str, &'static [Entity], &'static str) {
        use Entity::*;
        match self {
            // A filter on `host` would let anyone probe the attributes of other members.
            Self::Search => ("a search", &[Item, Owner, Env], "`item`, `owner` and `env`"),
            // It is decided ahead of time, for every reader at once.
            Self::Offline => (
                "`offline`",
                &[Host, Owner, Item],
                "`host`, `owner` and `item`",
            ),
            Self::View => ("a view", &Entity::ALL, "any entity"),
            Self::MemberRole => ("a member's role", &[Subject], "`subject`"),
            Self::ItemRole => ("an item role", &[Item, Owner], "`item` and `owner`"),
            Self::EnvRole => ("an environment role", &[Env], "`env`"),
        }
    }

    fn check_read(self, operand: &Spanned<Operand>) -> Result<(), Problem> {
        let (entity, name) = match &operand.node {
            Operand::Attribute(attribute) => (attribute.entity, &*attribute.name),
            Operand::Env(reading) => (Entity::Env, reading.name()),
            Operand::Literal(_) | Operand::Ledger(_) => return Ok(()),
        };
        let (place, readable, listed) = self.scope();
        let refuse = |what: &str, help: &str| {
            Err(Problem::new(operand.span, format!("{place} cannot read `{what}`")).help(help))
        };
        if !readable.contains(&entity) {
            return refuse(entity.name(), &format!("use the attributes of {listed}"));
        }
        let help = match (self, entity, name) {
            (Self::MemberRole, _, ROLES) => {
                "use `inherits` to give one role to the holders of another"
            }
            (Self::MemberRole, ..) if HOST_FIGURES.contains(&name) => {
                "a host reports this figure itself; test a certified attribute"
            }
            (Self::ItemRole, Entity::Item, ROLES) | (Self::EnvRole, _, ROLES) => {
                "repeat the other role's condition"
            }
            _ => return Ok(()),
        };
        refuse(&format!("{entity}.{name}"), help)
    }
}

pub(super) fn check_condition(condition: &Condition, place: Place) -> Result<(), Problem> {
    for test in condition.tests() {
        refuse_mutables(test)?;
        test.operands()
            .try_for_each(|operand| place.check_read(operand))?;
        check_test(test)?;
    }
    Ok(())
}

fn check_actions(block: Block, rule: &RuleSyntax) -> Result<(), Problem> {
    match (block, rule.actions.first()) {
        (Block::Access, None) if rule.effect.node == Effect::Permit => Err(Problem::new(
            rule.effect.span,
            "a `permit` in `access` must name its actions",
        )
        .help("add `list`, `get` or `put`, as in `permit get, put when ...`")),
        (Block::Access, _) | (_, None) => Ok(()),
        (_, Some(action)) => {
            Err(
                Problem::new(action.span, format!("rules in `{block}` take no actions")).help(
                    format!("remove `{}`: actions belong to `access`", action.node),
                ),
            )
        }
    }
}

fn check_test(test: &Test) -> Result<(), Problem> {
    check_named_roles(test)?;
    let operand = &test.operand;
    match &test.predicate {
        Predicate::IsTrue => match operand.node {
            Operand::Attribute(_) | Operand::Literal(Value::Bool(_)) => Ok(()),
            _ => Err(Problem::new(operand.span, "this is not a condition")
                .help("compare it with `==`, `<` or `in`")),
        },
        Predicate::Has => match operand.node {
            Operand::Literal(_) => Err(Problem::new(operand.span, "`has` needs an attribute")
                .help("as in `has host.certified`")),
            _ => Ok(()),
        },
        Predicate::Compare(comparison, other) => {
            // Equality of sets takes quadratic time, so at least one must be an attribute.
            if test
                .operands()
                .all(|operand| matches!(operand.node, Operand::Literal(Value::Set(_))))
            {
                return Err(Problem::new(other.span, "both of these sets are fixed")
                    .help("make one side an attribute"));
            }
            if comparison.needs_order() {
                test.operands().try_for_each(check_ordered)?;
            }
            check_against_clock(operand, other).and(check_against_clock(other, operand))
        }
        Predicate::In(set) => check_single(operand).and(check_against_clock(operand, set)),
        Predicate::Within(whole) => check_single(operand)
            .and(check_unit(operand))
            .and(check_unit(whole)),
        Predicate::InRange(start, end) => {
            test.operands().try_for_each(check_ordered)?;
            check_against_clock(operand, start)?;
            check_against_clock(operand, end)?;
            check_range(start, end)
        }
        Predicate::Like(_) => match operand.node {
            Operand::Attribute(_)
            | Operand::Env(Reading::Weekday)
            | Operand::Literal(Value::Text(_)) => Ok(()),
            _ => Err(Problem::new(operand.span, "`like` works only on text")
                .help("compare it with `==`, `<` or `in`")),
        },
    }?;
    check_zone(test)
}

/// Each role is a condition that may be unknown, so there is no set to compare or to search.
fn check_named_roles(test: &Test) -> Result<(), Problem> {
    for operand in test.operands() {
        if let Operand::Attribute(roles) = &operand.node
            && roles.is_named_roles()
            && test.named_role().is_none()
        {
            let entity = roles.entity;
            let message = format!("`{entity}.roles` can only be asked for one role, by name");
            return Err(Problem::new(operand.span, message)
                .help(format!("write `\"...\" in {entity}.roles`")));
        }
    }
    Ok(())
}

fn check_unit(operand: &Spanned<Operand>) -> Result<(), Problem> {
    let is_unit = |value: &Value| {
        value
            .as_text()
            .is_some_and(|text| !text.trim_matches('/').is_empty())
    };
    match &operand.node {
        Operand::Attribute(_) => Ok(()),
        Operand::Literal(value) if value.members().iter().all(is_unit) => Ok(()),
        _ => Err(
            Problem::new(operand.span, "`within` works only on the names of units")
                .help(r#"as in `subject.unit within "hospital/medicine"`"#),
        ),
    }
}

fn check_single(operand: &Spanned<Operand>) -> Result<(), Problem> {
    match operand.node {
        Operand::Literal(Value::Set(_)) => Err(Problem::new(
            operand.span,
            "a set cannot be a member of a set",
        )
        .help("test each value with `in`, and join the tests with `and` or `or`")),
        _ => Ok(()),
    }
}

fn check_ordered(operand: &Spanned<Operand>) -> Result<(), Problem> {
    let (what, help) = match operand.node {
        Operand::Literal(Value::Bool(_)) => ("booleans", "use `==` or `!=`"),
        Operand::Literal(Value::Set(_)) => ("sets", "use `in` to test for a member"),
        Operand::Env(Reading::Weekday) => (
            "weekdays",
            r#"list the days, as in `env.weekday in ["sat", "sun"]`"#,
        ),
        _ => return Ok(()),
    };
    Err(Problem::new(operand.span, format!("{what} have no order")).help(help))
}

/// The type of `env` is known, and a `deny` that could never match it should not load.
fn check_against_clock(clock: &Spanned<Operand>, other: &Spanned<Operand>) -> Result<(), Problem> {
    let (Operand::Env(reading), Operand::Literal(literal)) = (&clock.node, &other.node) else {
        return Ok(());
    };
    let fits = |value: &Value| match reading {
        Reading::Now | Reading::Date => value.to_instant().is_some(),
        Reading::Time => value.to_time().is_some(),
        Reading::Weekday => value.as_text().is_some_and(|day| WEEKDAYS.contains(&day)),
    };
    let Some(misfit) = literal.members().iter().find(|value| !fits(value)) else {
        return Ok(());
    };
    let spelt = misfit.to_string().to_lowercase();
    let help = match (reading, WEEKDAYS.iter().find(|&day| spelt.starts_with(day))) {
        (Reading::Now | Reading::Date, _) => {
            "use a date like `2026-03-01` or an instant like `2026-03-01T09:00:00Z`".into()
        }
        (Reading::Time, _) => "use a time like `08:30`".into(),
        (Reading::Weekday, Some(day)) => format!("did you mean \"{day}\"?"),
        (Reading::Weekday, None) => format!("use one of \"{}\"", WEEKDAYS.join("\", \"")),
    };
    Err(Problem::new(
        other.span,
        format!("`env.{}` is never `{misfit}`", reading.name()),
    )
    .help(help))
}

fn check_range(start: &Spanned<Operand>, end: &Spanned<Operand>) -> Result<(), Problem> {
    let refuse =
        |message: &str, help: &str| Err(Problem::new(start.span.to(end.span), message).help(help));
    let (Operand::Literal(start), Operand::Literal(end)) = (&start.node, &end.node) else {
        return refuse(
            "the ends of a range must be plain values",
            "compare with `>=` and `<` instead",
        );
    };
    let is_text = |end: &Value| end.as_text().is_some() && !end.is_number();
    match (start, end, meaning::order(start, end)) {
        _ if is_text(start) || is_text(end) => refuse(
            "a range cannot be made of text",
            "write its ends without quotes, as in `08:00..18:00`",
        ),
        (_, _, None) => refuse(
            "the ends of this range are of different types",
            "as in `1..10` or `08:00..18:00`",
        ),
        (Value::Time(start), _, Some(Ordering::Equal)) if *start == Time::midnight() => Ok(()),
        (Value::Time(_), _, Some(Ordering::Equal)) => refuse(
            "this range could mean no time or the whole day",
            "write `00:00..24:00` for the whole day",
        ),
        (Value::Time(_), ..) | (_, _, Some(Ordering::Less)) => Ok(()),
        _ => refuse(
            "this range is empty",
            "a range includes its start and leaves out its end, which must be greater",
        ),
    }
}

fn check_zone(test: &Test) -> Result<(), Problem> {
    let is_local = |operand: &Spanned<Operand>| matches!(operand.node, Operand::Env(reading) if reading != Reading::Now);
    match &test.zone {
        Some(zone) if !test.operands().any(is_local) => {
            Err(Problem::new(zone.span, "a time zone means nothing here")
                .help("`tz` follows a test of `env.time`, `env.weekday` or `env.date`"))
        }
        _ => Ok(()),
    }
}
