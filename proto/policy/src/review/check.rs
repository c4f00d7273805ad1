//! The smallest questions that a goal asks, and what each of them reads.

use super::Setting;
use crate::logic::{Atom, Lookup, Wanted};
use crate::model::{Attribute, Expr, Input, Live};
use crate::request::{Action, Attributes, Entity, Request};
use crate::roles::Roles;
use crate::value::Value;

/// A position in a pair of which the first is from before the change.
pub(super) type Phase = usize;
pub(super) const BEFORE: Phase = 0;
pub(super) const AFTER: Phase = 1;

/// What a literal of a goal stands for.
pub(super) struct GoalTest {
    pub(super) atom: Atom,
    /// Which of the item's two sets of attributes it reads.
    pub(super) phase: Phase,
    /// All that it evaluates.
    pub(super) expressions: Vec<Expr>,
    pub(super) attributes: Vec<Attribute>,
    pub(super) reads_clock: bool,
    pub(super) reads_switches: bool,
    reads_item_roles: bool,
    /// What evaluating it costs, where a comparison costs one.
    pub(super) weight: usize,
}

impl GoalTest {
    pub(super) fn new(atom: Atom, phase: Phase, roles: &Roles) -> Self {
        let mut expressions = Vec::new();
        match &atom {
            Atom::Lookup(lookup) => expressions.push(lookup.as_expression()),
            Atom::Opaque(test, _) => expressions.push(test.clone()),
            Atom::Policy(root, _) => root.for_each_expr(&mut |it| expressions.push(it.clone())),
        }
        let (mut attributes, mut reads_clock, mut reads_item_roles) = (Vec::new(), false, false);
        let mut note = |input: Input| match input {
            Input::Attribute(entity, name) => {
                let name = name.into();
                attributes.push(Attribute { entity, name })
            }
            Input::Clock => reads_clock = true,
            Input::AnyAttribute(Entity::Item) => reads_item_roles = true,
            Input::Action | Input::Roles | Input::AnyAttribute(_) => {}
        };
        expressions
            .iter()
            .for_each(|it| it.for_each_input(&mut note));
        attributes.sort_by(|a, b| (a.entity, &a.name).cmp(&(b.entity, &b.name)));
        attributes.dedup();
        let parts = Expr::parts_of(&expressions);
        let (weight, reads_switches) = (parts.len().div_ceil(3), parts.iter().any(is_env_role));
        if reads_switches {
            expressions.extend(roles.env_conditions().cloned());
        }
        Self {
            atom,
            phase,
            expressions,
            attributes,
            reads_clock,
            reads_switches,
            reads_item_roles,
            weight,
        }
    }

    /// Whether only the values that it names can make it true.
    pub(super) fn is_equality(&self) -> bool {
        let is_one_of = |it: &Lookup| {
            matches!(it.wanted, Wanted::OneOf(_)) && !matches!(it.probe.input, Expr::Has(_))
        };
        matches!(&self.atom, Atom::Lookup(it) if is_one_of(it))
    }

    pub(super) fn is_whole_policy(&self) -> bool {
        matches!(self.atom, Atom::Policy(..))
    }

    fn reads(&self, entity: Entity) -> bool {
        self.attributes.iter().any(|it| it.entity == entity)
    }

    /// All that it can tell of an item.
    pub(super) fn class_of(&self, item: &Attributes, setting: &Setting) -> Vec<Option<Value>> {
        let reads_more =
            self.reads_clock || self.reads(Entity::Subject) || self.reads(Entity::Host);
        if !reads_more {
            let request = Request::new(Action::Get, setting.now).roles(&setting.roles);
            let request = request.owner(&setting.owner).host(&setting.host);
            vec![self.atom.truth(&request.item(item)).map(Value::Bool)]
        } else if self.reads_item_roles {
            let pairs = item.iter().flat_map(|(name, it)| [name.into(), it.clone()]);
            pairs.map(Some).chain([None]).collect()
        } else {
            let read = self
                .attributes
                .iter()
                .filter(|it| it.entity == Entity::Item);
            read.map(|it| item.get(&it.name).cloned()).collect()
        }
    }

    pub(super) fn reads_item(&self) -> bool {
        self.reads_item_roles || self.reads(Entity::Item)
    }
}

fn is_env_role(part: &&Expr) -> bool {
    match (part, part.as_reading()) {
        (Expr::Role(role), _) => role.entity == Entity::Env,
        (_, Some(Live::Attribute(it))) => it.entity == Entity::Env && it.is_named_roles(),
        _ => false,
    }
}
