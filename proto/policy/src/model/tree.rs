//! Rules, and the policies and policy sets that group them.

use std::sync::Arc;

use super::{Combining, Expr};
use crate::outcome::RuleRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Effect {
    Permit,
    Deny,
}

impl Effect {
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Permit => Self::Deny,
            Self::Deny => Self::Permit,
        }
    }
}

/// A block of the policy language, or an XACML `Policy` or `PolicySet`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Group {
    pub(crate) target: Expr,
    pub(crate) combining: Combining,
    pub(crate) children: Vec<Child>,
    pub(crate) duties: Duties,
    pub(crate) traits: Traits,
}

/// How a group from XACML differs from a block of the policy language, which has none of these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Traits {
    pub(crate) is_xacml: bool,
    /// Set on a root whose cost does not follow from its size. All that is under it shares one
    /// budget, so it must be evaluated whole, never test by test.
    pub(crate) is_metered: bool,
    /// Before XACML 3.0, an unknown target is indeterminate whatever the children say.
    pub(crate) fails_with_target: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Child {
    Rule(Box<Rule>),
    Group(Arc<Group>),
}

impl Child {
    pub(crate) fn target(&self) -> &Expr {
        match self {
            Self::Rule(rule) => &rule.target,
            Self::Group(group) => &group.target,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Rule {
    pub(crate) effect: Effect,
    /// Whether the rule is applicable. The policy language puts all of its test here.
    pub(crate) target: Expr,
    /// Read only once the target is true: an unknown target stays unknown whatever this says.
    pub(crate) condition: Expr,
    pub(crate) duties: Duties,
    pub(crate) origin: RuleRef,
}

/// What a rule or a group attaches to its decisions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Duties {
    pub(crate) obligations: Vec<DutyExpr>,
    pub(crate) advice: Vec<DutyExpr>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DutyExpr {
    pub(crate) id: String,
    /// The decision that it comes with.
    pub(crate) effect: Effect,
    /// An expression that gives a set makes one assignment for each member.
    pub(crate) assignments: Vec<(String, Expr)>,
}
