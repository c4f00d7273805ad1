//! The rule that stands for a share: writing it, and knowing it again.

use std::fmt;

use jiff::Timestamp;

use super::end::End;
use super::source::{Source, quote, tokens};
use super::who::Who;
use crate::block::Block;
use crate::document::Document;
use crate::language::syntax::RuleSyntax;
use crate::model::Effect;
use crate::request::{Action, Attributes, Request};
use crate::residual::{Condition, Question};
use crate::text::nfc;

const NAME_PREFIX: &str = "shared with ";
const BEFORE_ROLE: &str = " as ";

/// What one member or organisation is given. There is one for each `who` and `role`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Share {
    pub who: Who,
    /// Only for those who hold it.
    pub role: Option<String>,
    /// Whether they may also write new versions.
    pub put: bool,
    pub until: Option<End>,
}

impl Share {
    /// For reading, with no end.
    pub fn with(who: Who) -> Self {
        Self {
            who,
            role: None,
            put: false,
            until: None,
        }
    }

    pub fn rule_name(&self) -> String {
        match &self.role {
            Some(role) => format!("{NAME_PREFIX}{}{BEFORE_ROLE}{}", self.who, nfc(role)),
            None => format!("{NAME_PREFIX}{}", self.who),
        }
    }

    /// Whoever may get an item may list it, so `list` is left out.
    pub(super) fn actions(&self) -> &'static [Action] {
        match self.put {
            true => &[Action::Get, Action::Put],
            false => &[Action::Get],
        }
    }

    pub(super) fn rule(&self) -> String {
        let identity = self.who.attributes();
        let role = self.role.iter();
        let tests = (identity.map(|(key, text)| format!("subject.{key} == {}", quote(text))))
            .chain(role.map(|role| format!("{} in subject.roles", quote(role))))
            .chain(self.until.iter().map(End::test));
        format!(
            "permit {} {} when {}",
            quote(&self.rule_name()),
            Vec::from_iter(self.actions().iter().map(|it| it.name())).join(", "),
            Vec::from_iter(tests).join(" and ")
        )
    }

    /// What its own role and end ask of its reader from `now` on.
    pub fn condition(&self, now: Timestamp) -> Condition {
        let text = format!("access {{ {} }}", self.rule());
        let source = crate::Source {
            text,
            references: Vec::new(),
            block: None,
        };
        let subject =
            Attributes::from_iter(self.who.attributes().map(|(key, it)| (key, it.into())));
        let question = Question::new(Request::new(Action::Get, now).subject(&subject));
        let document = Document::parse(&source).ok();
        let access = document.as_ref().and_then(|it| it.block(Block::Access));
        access.map_or(Condition::ALWAYS, |it| {
            it.residual(&question.any_such_subject()).condition
        })
    }

    /// Such as `for reading, until the end of 2027-03-31 (UTC)`.
    pub fn extent(&self) -> String {
        let uses = match self.put {
            true => "for reading and writing",
            false => "for reading",
        };
        match &self.until {
            Some(end) => format!("{uses}, until {end}"),
            None => format!("{uses}, with no end date"),
        }
    }
}

/// Whom it is for.
impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.who)?;
        (self.role.iter()).try_for_each(|role| write!(f, " in the role {role}"))
    }
}

/// A rule that was made by sharing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharedRule {
    pub share: Share,
    /// Whether the owner has changed it since, so that it may say more than `share` does.
    pub is_edited: bool,
}

impl SharedRule {
    /// A name alone does not make a rule ours. It must also permit nobody but whom the name says, so
    /// that removing it affects nobody else.
    pub(super) fn of(rule: &RuleSyntax, source: &Source) -> Option<Self> {
        let named = rule.name.as_ref()?.strip_prefix(NAME_PREFIX)?;
        let (who, role) = match named.split_once(BEFORE_ROLE) {
            Some((who, role)) => (who, Some(role.to_owned())),
            None => (named, None),
        };
        let who = Who::read(who)?;
        if rule.effect.node != Effect::Permit || !who.is_required_by(rule.when.as_ref()?) {
            return None;
        }
        let share = Share {
            who,
            role,
            put: rule.actions.iter().any(|it| it.node == Action::Put),
            until: rule.tests().into_iter().find_map(End::of_test),
        };
        let is_edited = tokens(&share.rule()) != tokens(source.at(rule.span));
        Some(Self { share, is_edited })
    }
}
