//! The values worth trying for each attribute: those that the policies name, and their neighbours.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::iter::once;

use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::Setting;
use super::check::GoalTest;
use super::reader::{Reader, Trait, UNNAMED, subject_roles};
use crate::datatype::Temporal;
use crate::model::{Attribute, Expr, Function, Operation, Standard, Zone};
use crate::request::{Attributes, Entity};
use crate::value::Value;

const SECOND: SignedDuration = SignedDuration::from_secs(1);
const DAY: SignedDuration = SignedDuration::from_hours(24);
/// Of dates, and of times of day. The moments to try grow with their product.
const MOST_MOMENTS: usize = 32;

#[derive(Default)]
pub(super) struct Samples {
    /// For each test, the values that it names or reads of the item, the owner and the host.
    named: Vec<Vec<Value>>,
    /// For each test, the attributes in which it looks for a member.
    sets: Vec<Vec<Attribute>>,
    /// From all tests. An attribute that is not here keeps its value.
    values: HashMap<Attribute, Vec<Value>>,
    moments: Vec<Timestamp>,
    switches: Vec<String>,
}

impl Samples {
    /// For a reader that is known, so that only the time and the switches can vary.
    pub(super) fn of_moments(tests: &[GoalTest], setting: &Setting) -> Self {
        Self {
            moments: moments(tests, setting.now),
            switches: setting.roles.switches().map(String::from).collect(),
            ..Self::default()
        }
    }

    pub(super) fn new(tests: &[GoalTest], items: [&Attributes; 2], setting: &Setting) -> Self {
        let (mut samples, mut seen) = (Self::of_moments(tests, setting), HashSet::new());
        for test in tests {
            let parts = Expr::parts_of(&test.expressions);
            let mut named = Vec::from_iter(parts.iter().flat_map(|it| values_in(it)));
            named.extend(test.expressions.iter().filter_map(truth_if_bare));
            for Attribute { entity, name } in &test.attributes {
                let known = match entity {
                    Entity::Item => items[test.phase].get(name),
                    Entity::Owner => setting.owner.get(name),
                    Entity::Host => setting.host.get(name),
                    Entity::Subject | Entity::Env => None,
                };
                named.extend_from_slice(known.map_or(&[], Value::members));
            }
            for attribute in test.attributes.iter().filter(|it| can_vary(it)) {
                let around = named
                    .iter()
                    .cloned()
                    .chain(named.iter().flat_map(neighbours));
                let values = once(UNNAMED.into()).chain(around);
                let values = values.filter_map(|it| as_value_of(attribute, it));
                let new = values.filter(|it| seen.insert((attribute, it.clone())));
                samples
                    .values
                    .entry(attribute.clone())
                    .or_default()
                    .extend(new);
            }
            samples
                .sets
                .push(parts.iter().filter_map(|it| it.searched_set()).collect());
            samples.named.push(named);
        }
        samples
    }

    /// The traits that the reader could still be given and that the test at `position` would notice,
    /// in groups of those that concern one thing. `is_sought` says that it is wanted true.
    pub(super) fn moves(
        &self,
        (position, test): (usize, &GoalTest),
        is_sought: bool,
        reader: &Reader,
    ) -> Vec<Vec<Trait>> {
        let mut moves = Vec::new();
        for attribute in &test.attributes {
            let Some(all) = self.values.get(attribute) else {
                continue;
            };
            let named = self.named[position].iter().cloned();
            let mut values = Vec::from_iter(named.filter_map(|it| as_value_of(attribute, it)));
            if *attribute == subject_roles() {
                values.retain(|role| !reader.holds(role));
            } else if reader.given(attribute).next().is_some() {
                let is_set = self.sets[position].contains(attribute) && &*attribute.name != "name";
                values.retain(|new| is_set && reader.given(attribute).all(|it| it != new));
            } else if !is_sought || !test.is_equality() {
                values.clone_from(all);
            }
            let traits = values
                .into_iter()
                .map(|it| Trait::Has(attribute.clone(), it));
            moves.push(traits.collect());
        }
        if test.reads_switches {
            let switches = self.switches.iter().cloned().map(Trait::Switch);
            moves.push(switches.filter(|it| !reader.traits.contains(it)).collect());
        }
        if test.reads_clock && !reader.traits.iter().any(|it| matches!(it, Trait::At(_))) {
            moves.push(self.moments.iter().copied().map(Trait::At).collect());
        }
        moves.retain(|it: &Vec<_>| !it.is_empty());
        moves
    }
}

/// Each organisation is searched by itself. XACML's `subject-id` is made of a name and one of those.
fn can_vary(Attribute { entity, name }: &Attribute) -> bool {
    match entity {
        Entity::Subject => &**name != "org" && !name.ends_with("subject-id"),
        Entity::Host => !name.ends_with("subject-id"),
        _ => false,
    }
}

/// Names and roles are text, and XACML writes a name with its organisation.
fn as_value_of(attribute: &Attribute, value: Value) -> Option<Value> {
    match (&*attribute.name, value.as_text()) {
        ("name" | "roles", None | Some(UNNAMED | "")) => None,
        ("name", Some(text)) => text
            .split('@')
            .next()
            .filter(|it| !it.is_empty())
            .map(Value::from),
        _ => Some(value),
    }
}

fn values_in(part: &Expr) -> Vec<Value> {
    use Standard::{Call, Quantify};
    match part {
        Expr::Literal(value) => value.members().iter().map(native).collect(),
        Expr::Apply(Function::Like(pattern), _) => vec![pattern.example().into()],
        Expr::Apply(
            Function::Standard(
                Call(Operation::RegexpMatch(_)) | Quantify(Operation::RegexpMatch(_), _),
            ),
            operands,
        ) => {
            let patterns = operands.iter().take(1).flat_map(Expr::written_values);
            patterns
                .filter_map(Value::as_text)
                .flat_map(plain_matches)
                .collect()
        }
        _ => Vec::new(),
    }
}

/// An attribute that is a condition by itself names no value, and is compared with `true`.
fn truth_if_bare(condition: &Expr) -> Option<Value> {
    let mut is_bare = false;
    condition.for_each_test(&mut |test| is_bare |= test.as_reading().is_some());
    is_bare.then_some(Value::Bool(true))
}

/// Texts that a regular expression matches if it is made of words, wildcards and alternatives.
fn plain_matches(pattern: &str) -> impl Iterator<Item = Value> {
    let plain = |choice: &str| choice.replace(|it| "^$()*+?\\".contains(it), "");
    pattern.split('|').map(move |choice| plain(choice).into())
}

/// What a member's attribute would hold, for a value of one of XACML's own types.
fn native(value: &Value) -> Value {
    match value {
        Value::Typed(typed) => Temporal::of(value)
            .and_then(Temporal::to_native)
            .unwrap_or_else(|| typed.text().into()),
        _ => value.clone(),
    }
}

/// The values just above and just below one that can be ordered, or the other boolean.
fn neighbours(value: &Value) -> Vec<Value> {
    let beside = |step: i32| match *value {
        Value::Bool(truth) => Some(Value::Bool(!truth)),
        Value::Integer(it) => it.checked_add(step.into()).map(Value::Integer),
        Value::Decimal(it) => Some(Value::Decimal(it + f64::from(step) / 1000.0)),
        Value::Duration(it) => it.checked_add(SECOND * step).map(Value::Duration),
        Value::Time(it) => it.checked_add(SECOND * step).ok().map(Value::Time),
        Value::Date(it) => it.checked_add(DAY * step).ok().map(Value::Date),
        Value::Instant(it) => it.checked_add(SECOND * step).ok().map(Value::Instant),
        _ => None,
    };
    [1, -1].into_iter().filter_map(beside).collect()
}

/// Moments from now on, earliest first: around each instant that is named, and at each time of day
/// that is named, in the week after now and after each such instant.
fn moments(tests: &[GoalTest], now: Timestamp) -> Vec<Timestamp> {
    let timed = tests.iter().filter(|test| test.reads_clock);
    let parts = Expr::parts_of(timed.flat_map(|test| &test.expressions));
    if parts.is_empty() {
        return Vec::new();
    }
    let named = Vec::from_iter(parts.iter().flat_map(|it| values_in(it)));
    let instants = named.iter().filter_map(Value::to_instant);
    let instants = BTreeSet::from_iter(instants.filter(|it| *it > now).chain([now]));
    let times = BTreeSet::from_iter(named.iter().filter_map(Value::to_time));
    let mut zones = vec![Zone::UTC];
    for part in parts {
        if let Expr::Clock(clock) = part
            && !zones.contains(&clock.zone)
        {
            zones.push(clock.zone.clone());
        }
    }
    let mut moments = BTreeSet::new();
    for start in instants.into_iter().take(MOST_MOMENTS) {
        for day in (-1..=7).filter_map(|days| start.checked_add(DAY * days).ok()) {
            moments.insert(day);
            for time in times.iter().take(MOST_MOMENTS) {
                let local = Offset::UTC.to_datetime(day).date().to_datetime(*time);
                moments.extend(
                    zones
                        .iter()
                        .filter_map(|it| it.rules().to_timestamp(local).ok()),
                );
            }
        }
    }
    let around = |it: Timestamp| [0, 1, -1].map(|step| it.checked_add(SECOND * step).ok());
    let moments = BTreeSet::from_iter(moments.into_iter().flat_map(around).flatten());
    moments.into_iter().filter(|it| *it > now).collect()
}
