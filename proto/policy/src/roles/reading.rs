//! What `owner.roles`, `host.roles`, `item.roles` and `env.roles` are in a request.

use std::borrow::Cow;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Conditions, Roles};
use crate::model::{Expr, Fault, junction};
use crate::request::{Attributes, Entity, Request};
use crate::value::Value;

/// The name of the attribute.
pub(crate) const ROLES: &str = "roles";

/// The owner and the host that were last asked about, with their roles. Without it a policy with
/// many tests would walk the hierarchy once for each.
#[derive(Debug, Default)]
pub(super) struct Recent([Mutex<Option<(Attributes, Value)>>; 2]);

/// `"name" in item.roles` or `"name" in env.roles`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NamedRole {
    pub(crate) entity: Entity,
    pub(crate) name: Arc<str>,
}

impl NamedRole {
    pub(crate) fn truth(&self, request: &Request) -> Result<bool, Fault> {
        if let Some(stated) = request.stated_roles(self.entity) {
            let name = Value::Text(self.name.clone());
            return stated.contains(&name).ok_or(Fault::Processing);
        }
        let roles = request.roles.ok_or(Fault::MissingAttribute)?;
        roles.truth(self.entity, &self.name, request)
    }
}

impl<'a> Request<'a> {
    /// The whole set. That of the item or the environment is missing if any role is unknown.
    pub(crate) fn roles_of(&self, entity: Entity) -> Option<Cow<'a, Value>> {
        match (entity, self.roles) {
            (Entity::Item | Entity::Env, roles) => match self.stated_roles(entity) {
                Some(stated) => Some(Cow::Borrowed(stated)),
                None => roles?.all_true(entity, self).map(Cow::Owned),
            },
            (Entity::Owner | Entity::Host, Some(roles)) => {
                Some(Cow::Owned(roles.held_by(entity, self.entity(entity)?)))
            }
            (Entity::Subject, _) | (_, None) => self.entity(entity)?.get(ROLES).map(Cow::Borrowed),
        }
    }

    /// Only a request file can state them. An owner must not be able to, by naming an attribute.
    fn stated_roles(&self, entity: Entity) -> Option<&'a Value> {
        self.entity(entity)
            .filter(|_| self.is_from_file)?
            .get(ROLES)
    }
}

impl Roles {
    fn held_by(&self, entity: Entity, member: &Attributes) -> Value {
        let recent = &self.recent.0[usize::from(entity == Entity::Host)];
        if let Some((known, held)) = &*recent.lock()
            && known == member
        {
            return held.clone();
        }
        let held: Value = self.held(member).into_iter().map(Value::from).collect();
        *recent.lock() = Some((member.clone(), held.clone()));
        held
    }

    fn conditions(&self, entity: Entity) -> &Conditions {
        match entity {
            Entity::Item => &self.declared.of_items,
            _ => &self.declared.of_env,
        }
    }

    /// What a role of the item or the environment stands for, if it is declared.
    pub(crate) fn conditions_of(&self, role: &NamedRole) -> Option<&[Expr]> {
        let conditions = self.conditions(role.entity).get(&*role.name);
        conditions.map(Vec::as_slice)
    }

    /// The roles that the network policy assigns, each with its conditions.
    pub(crate) fn assignments(&self) -> impl Iterator<Item = (&str, &[Expr])> {
        let assigned = self.declared.assigned.iter();
        assigned.map(|(role, conditions)| (role.as_str(), conditions.as_slice()))
    }

    /// Conditions cannot name item or environment roles, so this does not recurse.
    fn truth(&self, entity: Entity, role: &str, request: &Request) -> Result<bool, Fault> {
        if entity == Entity::Env && self.thrown.contains(role) {
            return Ok(true);
        }
        let conditions = self.conditions(entity).get(role);
        let conditions = conditions.ok_or(Fault::MissingAttribute)?.iter();
        junction(false, conditions.map(|condition| condition.truth(request)))
    }

    fn all_true(&self, entity: Entity, request: &Request) -> Option<Value> {
        let mut members = Vec::new();
        for role in self.conditions(entity).keys() {
            if self.truth(entity, role, request).ok()? {
                members.push(Value::from(role.as_str()));
            }
        }
        Some(Value::Set(members.into()))
    }
}
