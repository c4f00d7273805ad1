//! Which roles a network policy speaks of.

use super::Roles;
use crate::model::Expr;
use crate::request::Entity;

impl Roles {
    /// The roles of members, of items or of the environment that are declared.
    pub fn declared_for(&self, entity: Entity) -> Vec<&str> {
        let declared = &*self.declared;
        match entity {
            Entity::Item => declared.of_items.keys().map(String::as_str).collect(),
            Entity::Env => declared.of_env.keys().map(String::as_str).collect(),
            Entity::Subject | Entity::Owner | Entity::Host => (0..declared.hierarchy.len())
                .map(|role| declared.hierarchy.name(role))
                .collect(),
        }
    }

    /// The conditions of all the environment's roles.
    pub(crate) fn env_conditions(&self) -> impl Iterator<Item = &Expr> {
        self.declared.of_env.values().flatten()
    }
}
