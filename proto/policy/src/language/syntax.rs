//! The syntax tree: a policy as it was written, with the place of every part.

use std::sync::Arc;

use super::declaration::Declarations;
use super::view::ViewSyntax;
use crate::block::Block;
use crate::diagnostic::Span;
use crate::model::{Attribute, Combining, Comparison, Effect, Pattern, Reading, Zone};
use crate::request::Action;
use crate::roles::NamedRole;
use crate::usage::{Amount, Bearer, Key, Measure, Moment, Operator};
use crate::value::Value;

#[derive(Clone, Debug)]
pub(super) struct Spanned<T> {
    pub(super) node: T,
    pub(super) span: Span,
}

#[derive(Debug, Default)]
pub(super) struct FileSyntax {
    pub(super) blocks: Vec<BlockSyntax>,
    pub(super) declared: Declarations,
    /// Where each declaration is.
    pub(super) declarations: Vec<Span>,
    pub(super) view: Option<ViewSyntax>,
}

#[derive(Debug)]
pub(super) struct BlockSyntax {
    pub(super) kind: Spanned<Block>,
    pub(super) combining: Combining,
    pub(super) rules: Vec<RuleSyntax>,
    /// From its `{` to its `}`.
    pub(super) braces: Span,
}

#[derive(Debug)]
pub(super) struct RuleSyntax {
    pub(super) effect: Spanned<Effect>,
    pub(super) span: Span,
    pub(super) line: usize,
    pub(super) name: Option<Arc<str>>,
    pub(super) actions: Vec<Spanned<Action>>,
    pub(super) when: Option<Condition>,
    /// Of the tokens of `when`. Empty unless the rule has both a condition and clauses.
    pub(super) when_fingerprint: String,
    pub(super) clauses: Vec<ClauseSyntax>,
}

impl RuleSyntax {
    /// Those of `when`.
    pub(super) fn tests(&self) -> Vec<&Test> {
        self.when.as_ref().map(Condition::tests).unwrap_or_default()
    }

    /// Those of `while` and `require`.
    pub(super) fn clause_tests(&self) -> impl Iterator<Item = &Test> {
        self.clauses.iter().flat_map(|clause| match &clause.kind {
            ClauseKind::Condition { condition, .. } => condition.tests(),
            _ => Vec::new(),
        })
    }
}

#[derive(Debug)]
pub(super) struct ClauseSyntax {
    pub(super) kind: ClauseKind,
    pub(super) text: String,
    pub(super) span: Span,
}

#[derive(Debug)]
pub(super) enum ClauseKind {
    /// `while` if it is ongoing, else `require`.
    Condition {
        condition: Condition,
        ongoing: bool,
    },
    Limit {
        most: u64,
        measure: Measure,
        by: Vec<Spanned<Key>>,
    },
    Accept(Spanned<Arc<str>>),
    Keep {
        name: Arc<str>,
        every_millis: u64,
    },
    Update {
        target: Spanned<Mutable>,
        operator: Operator,
        amount: Spanned<Amount>,
        moment: Moment,
    },
}

impl ClauseSyntax {
    /// The attributes that it reads outside any test.
    pub(super) fn attributes(&self) -> Vec<(&Attribute, Span)> {
        match &self.kind {
            ClauseKind::Limit { by, .. } => by
                .iter()
                .filter_map(|key| match &key.node {
                    Key::Attribute(attribute) => Some((attribute, key.span)),
                    Key::Identity(_) => None,
                })
                .collect(),
            ClauseKind::Update {
                amount:
                    Spanned {
                        node: Amount::Attribute(attribute),
                        span,
                    },
                ..
            } => vec![(attribute, *span)],
            _ => Vec::new(),
        }
    }
}

/// The name of a mutable attribute, which may not have been declared.
#[derive(Debug)]
pub(super) struct Mutable {
    pub(super) of: Bearer,
    pub(super) name: Arc<str>,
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
    /// The role, if this is `"name" in item.roles` or `"name" in env.roles`.
    pub(super) fn named_role(&self) -> Option<NamedRole> {
        let Predicate::In(set) = &self.predicate else {
            return None;
        };
        match (&self.operand.node, &set.node) {
            (Operand::Literal(Value::Text(name)), Operand::Attribute(roles))
                if roles.is_named_roles() =>
            {
                Some(NamedRole {
                    entity: roles.entity,
                    name: name.clone(),
                })
            }
            _ => None,
        }
    }

    /// The first operand that reads the ledger.
    pub(super) fn mutable(&self) -> Option<&Spanned<Operand>> {
        self.operands()
            .find(|operand| matches!(operand.node, Operand::Ledger(_)))
    }

    pub(super) fn operands(&self) -> impl Iterator<Item = &Spanned<Operand>> {
        let others = match &self.predicate {
            Predicate::Compare(_, other) | Predicate::In(other) | Predicate::Within(other) => {
                [Some(other), None]
            }
            Predicate::InRange(start, end) => [Some(start), Some(end)],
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
    InRange(Spanned<Operand>, Spanned<Operand>),
    Within(Spanned<Operand>),
    Like(Pattern),
}

#[derive(Debug)]
pub(super) enum Operand {
    Literal(Value),
    Attribute(Attribute),
    Env(Reading),
    Ledger(Mutable),
}
