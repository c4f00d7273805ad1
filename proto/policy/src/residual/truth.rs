//! The truth of an expression, as two conditions on what is open.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::condition::{Condition, FALSE, OpenTest, Outcomes, Shape, TRUE, UNKNOWN};
use super::question::Question;
use crate::datatype::DataType;
use crate::model::{Attribute, Comparison, Expr, Function, Live, Operation, Reading, Standard};
use crate::request::Entity;
use crate::roles::{NamedRole, ROLES};
use crate::value::Value;

/// The year 9000, by which every test of a date against a bound has come to rest.
const END_OF_TIME: Timestamp = Timestamp::constant(221_845_392_000, 0);
/// So long after a date begins in UTC, it has ended in every zone.
const DAY_EVERYWHERE: SignedDuration = SignedDuration::from_hours(48);

/// When an expression is true, and when it is false. Otherwise it is unknown.
pub(super) struct Truth {
    pub(super) holds: Condition,
    pub(super) fails: Condition,
}

impl Truth {
    pub(super) fn of(expr: &Expr, question: &Question) -> Self {
        match expr {
            Expr::Not(operand) => Self::of(operand, question).negated(),
            Expr::All(operands) => Self::of_junction(true, operands, question),
            Expr::Any(operands) => Self::of_junction(false, operands, question),
            _ if !question.leaves_open(expr) => Self::settled(expr.truth(&question.request).ok()),
            Expr::Role(role) => Self::of_named_role(role, question),
            Expr::Variable(variable) if question.can_unfold() => {
                Self::of(variable.definition(), question)
            }
            Expr::Has(_) => Self::open(expr.clone(), TRUE | FALSE),
            Expr::Apply(Function::Standard(Standard::Call(Operation::And)), operands) => {
                Self::of_strict_conjunction(operands, question)
            }
            Expr::Apply(function, operands) => Self::of_test(function, operands, question),
            _ => Self::open(expr.clone(), TRUE | FALSE | UNKNOWN),
        }
    }

    pub(super) fn is_known(&self) -> Condition {
        Condition::any([self.holds.clone(), self.fails.clone()])
    }

    fn settled(truth: Option<bool>) -> Self {
        Self {
            holds: Condition::constant(truth == Some(true)),
            fails: Condition::constant(truth == Some(false)),
        }
    }

    fn open(test: Expr, possible: Outcomes) -> Self {
        let test = Arc::new(test);
        let [holds, fails] = [TRUE, FALSE].map(|accepted| {
            Condition(Shape::Test(OpenTest {
                test: test.clone(),
                accepted,
                possible,
            }))
        });
        Self { holds, fails }
    }

    fn negated(self) -> Self {
        Self {
            holds: self.fails,
            fails: self.holds,
        }
    }

    fn of_junction(is_all: bool, operands: &[Expr], question: &Question) -> Self {
        let (mut holds, mut fails) = (Vec::new(), Vec::new());
        for operand in operands {
            let truth = Self::of(operand, question);
            let (neutral, decisive) = match is_all {
                true => (&truth.holds, &truth.fails),
                false => (&truth.fails, &truth.holds),
            };
            if decisive.is_always() {
                return truth;
            } else if !neutral.is_always() {
                holds.push(truth.holds);
                fails.push(truth.fails);
            }
        }
        Self {
            holds: Condition::join(is_all, holds),
            fails: Condition::join(!is_all, fails),
        }
    }

    /// A target of XACML 2.0, which is unknown if any of its sections is.
    fn of_strict_conjunction(operands: &[Expr], question: &Question) -> Self {
        let Self { holds, fails } = Self::of_junction(true, operands, question);
        let known = operands.iter().map(|it| Self::of(it, question).is_known());
        let fails = Condition::all([fails].into_iter().chain(known));
        Self { holds, fails }
    }

    /// A role of the item or the environment stands for its conditions, and for its switch.
    fn of_named_role(role: &NamedRole, question: &Question) -> Self {
        let roles = question.request.roles;
        let Some((roles, conditions)) = roles.and_then(|it| Some((it, it.conditions_of(role)?)))
        else {
            return Self::settled(None);
        };
        if role.entity == Entity::Env && roles.switches().any(|it| *it == *role.name) {
            let unknown = if conditions.is_empty() { 0 } else { UNKNOWN };
            return Self::open(Expr::Role(role.clone()), TRUE | FALSE | unknown);
        }
        Self::of_junction(false, conditions, question)
    }

    /// A test with an operand that is open. The others are replaced by their values.
    fn of_test(function: &Function, operands: &[Expr], question: &Question) -> Self {
        let is_lazy = *function == Function::Standard(Standard::Call(Operation::NOf));
        let mut filled = Vec::new();
        for operand in operands {
            if is_lazy || question.leaves_open(operand) {
                filled.push(operand.clone());
                continue;
            }
            match operand.value(&question.request) {
                Ok(value) => filled.push(Expr::Literal(value.into_owned())),
                Err(_) => return Self::settled(None),
            }
        }
        let test = Expr::Apply(function.clone(), filled.into());
        if let Some(role) = tested_role(&test) {
            return Self::of_subject_role(role, question);
        }
        if let Some(name) = question.excluded_name
            && let Some(truth) = truth_for_others(&test, name)
        {
            return Self::settled(Some(truth));
        }
        match tested_clock(&test) {
            Some(reading) => Self::of_clock_test(test, reading, question),
            None => Self::open(test, TRUE | FALSE | UNKNOWN),
        }
    }

    /// A member has a set of roles, so this is never unknown. The network policy may assign the role
    /// on what is known, and it is then active unless a separation could keep it back.
    fn of_subject_role(role: &str, question: &Question) -> Self {
        let is_assigned = question.request.roles.is_some_and(|roles| {
            let is_sure = |conditions| Self::of_junction(false, conditions, question);
            let assigned = roles.assignments();
            let sure = assigned.filter(|(_, conditions)| is_sure(conditions).holds.is_always());
            let brought = roles.with_inherited([role]);
            let mut separations = roles.dynamic_separations().iter();
            roles.with_inherited(sure.map(|it| it.0)).contains(role)
                && separations.all(|it| it.roles.is_disjoint(&brought))
        });
        if is_assigned {
            return Self::settled(Some(true));
        }
        let roles = Expr::Attribute(Attribute {
            entity: Entity::Subject,
            name: ROLES.into(),
        });
        let operands = [Expr::Literal(role.into()), roles];
        Self::open(Expr::Apply(Function::In, operands.into()), TRUE | FALSE)
    }

    /// A test against a date that has passed will never change again.
    fn of_clock_test(test: Expr, reading: Reading, question: &Question) -> Self {
        let mut request = question.request;
        let Ok(now) = test.truth(&request) else {
            return Self::open(test, TRUE | FALSE | UNKNOWN);
        };
        let has_passed = |bound: &Value| {
            let since = |it| question.request.now.duration_since(it);
            bound
                .to_instant()
                .is_some_and(|it| since(it) > DAY_EVERYWHERE)
        };
        request.now = END_OF_TIME;
        let is_at_rest = match (&test, reading) {
            (_, Reading::Time | Reading::Weekday) => false,
            (Expr::Apply(function, _), _) if is_order(function) => test.truth(&request) == Ok(now),
            (Expr::Apply(_, operands), _) => operands
                .iter()
                .flat_map(Expr::written_values)
                .all(has_passed),
            _ => false,
        };
        match is_at_rest {
            true => Self::settled(Some(now)),
            false => Self::open(test, TRUE | FALSE),
        }
    }
}

fn is_order(function: &Function) -> bool {
    function.comparison().is_some_and(Comparison::needs_order)
}

/// The role that this looks for among the subject's.
fn tested_role(test: &Expr) -> Option<&str> {
    let Expr::Apply(Function::In, operands) = test else {
        return None;
    };
    let [Expr::Literal(Value::Text(role)), set] = &**operands else {
        return None;
    };
    let is_plain = match set {
        Expr::Designator(it) => it.data_type == DataType::String && !it.must_be_present,
        other => matches!(other, Expr::Attribute(_)),
    };
    (is_plain && reads_subject(set, ROLES)).then_some(role)
}

/// The truth of a test for `name` itself, for every subject of another name.
fn truth_for_others(test: &Expr, name: &str) -> Option<bool> {
    let Expr::Apply(function, operands) = test else {
        return None;
    };
    if let (Function::In, [read @ Expr::Attribute(_), Expr::Literal(Value::Set(names))]) =
        (function, &**operands)
    {
        let is_only_name = names.iter().all(|it| it.as_text() == Some(name));
        return (is_only_name && reads_subject(read, "name")).then_some(false);
    }
    let ([read, Expr::Literal(Value::Text(text))] | [Expr::Literal(Value::Text(text)), read]) =
        &**operands
    else {
        return None;
    };
    let is_name = matches!(read, Expr::Attribute(_)) && reads_subject(read, "name");
    let comparison = function.comparison().filter(|it| !it.needs_order())?;
    (is_name && **text == *name).then_some(comparison == Comparison::NotEqual)
}

fn reads_subject(expr: &Expr, name: &str) -> bool {
    let is_it = |it: &Attribute| it.entity == Entity::Subject && *it.name == *name;
    matches!(&expr.as_reading(), Some(Live::Attribute(it)) if is_it(it))
}

/// The reading of the clock that this compares with a value.
fn tested_clock(test: &Expr) -> Option<Reading> {
    let Expr::Apply(function, operands) = test else {
        return None;
    };
    let ([clock, Expr::Literal(_)] | [Expr::Literal(_), clock]) = &**operands else {
        return None;
    };
    let is_comparing = function.comparison().is_some() || *function == Function::In;
    match (clock, clock.as_reading()) {
        (Expr::Clock(clock), _) if is_comparing => Some(clock.reading),
        (_, Some(Live::Clock(reading))) if is_comparing => Some(reading),
        _ => None,
    }
}
