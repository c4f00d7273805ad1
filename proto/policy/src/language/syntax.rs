//! The syntax tree: a policy as it was written, with the place of every part.

use std::sync::Arc;

use crate::block::Block;
use crate::diagnostic::Span;
use crate::model::{Attribute, Combining, Comparison, Effect, Pattern, Reading, Zone};
use crate::request::Action;
use crate::value::Value;

#[derive(Clone, Debug)]
pub(super) struct Spanned<T> {
    pub(super) node: T,
    pub(super) span: Span,
}

#[derive(Debug)]
pub(super) struct BlockSyntax {
    pub(super) kind: Spanned<Block>,
    pub(super) combining: Combining,
    pub(super) rules: Vec<RuleSyntax>,
}

#[derive(Debug)]
pub(super) struct RuleSyntax {
    pub(super) effect: Spanned<Effect>,
    pub(super) line: usize,
    pub(super) name: Option<Arc<str>>,
    pub(super) actions: Vec<Spanned<Action>>,
    pub(super) when: Option<Condition>,
}

impl RuleSyntax {
    pub(super) fn tests(&self) -> Vec<&Test> {
        self.when.as_ref().map(Condition::tests).unwrap_or_default()
    }
}

#[derive(Debug)]
pub(super) enum Condition {
    Test(Box<Test>),
    Not(Box<Condition>),
    And(Vec<Condition>),
    Or(Vec<Condition>),
}

impl Condition {
    /// In the order of the source.
    pub(super) fn tests(&self) -> Vec<&Test> {
        match self {
            Self::Test(test) => vec![test],
            Self::Not(operand) => operand.tests(),
            Self::And(operands) | Self::Or(operands) => {
                operands.iter().flat_map(Self::tests).collect()
            }
        }
    }
}

/// One question about one operand.
#[derive(Debug)]
pub(super) struct Test {
    pub(super) operand: Spanned<Operand>,
    pub(super) predicate: Predicate,
    pub(super) zone: Option<Spanned<Zone>>,
}

impl Test {
    pub(super) fn operands(&self) -> impl Iterator<Item = &Spanned<Operand>> {
        let others = match &self.predicate {
            Predicate::Compare(_, other) | Predicate::In(other) => [Some(other), None],
            Predicate::Within(start, end) => [Some(start), Some(end)],
            Predicate::IsTrue | Predicate::Has | Predicate::Like(_) => [None, None],
        };
        [&self.operand]
            .into_iter()
            .chain(others.into_iter().flatten())
    }
}

#[derive(Debug)]
pub(super) enum Predicate {
    /// The operand stands alone.
    IsTrue,
    Has,
    Compare(Comparison, Spanned<Operand>),
    In(Spanned<Operand>),
    /// `in start..end`
    Within(Spanned<Operand>, Spanned<Operand>),
    Like(Pattern),
}

#[derive(Debug)]
pub(super) enum Operand {
    Literal(Value),
    Attribute(Attribute),
    Env(Reading),
}
