//! The organisations and roles that a policy names, so that they can be checked against the network.

use std::collections::BTreeSet;

use super::clauses::condition_of;
use crate::document::Document;
use crate::model::{Comparison, Expr, Function, Live, Operation, Standard};
use crate::request::Entity;
use crate::roles::ROLES;
use crate::suggest::misspelling_of;

/// The names that a file's conditions must match exactly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mentions {
    pub orgs: BTreeSet<String>,
    /// Of subjects, owners and hosts.
    pub roles: BTreeSet<String>,
    pub item_roles: BTreeSet<String>,
    pub env_roles: BTreeSet<String>,
}

impl Mentions {
    pub fn of(document: &Document) -> Self {
        let (mut conditions, mut of_clauses) = (Vec::new(), Vec::new());
        for policy in document.blocks().filter_map(|block| document.block(block)) {
            policy.root.for_each_expr(&mut |it| conditions.push(it));
            of_clauses.extend(policy.usage.iter().map(condition_of));
        }
        conditions.extend(&of_clauses);
        let view_rules = document.view().into_iter().flat_map(|view| view.rules());
        conditions.extend(view_rules.map(|(_, condition)| condition));

        let mut mentions = Self::default();
        for part in Expr::parts_of(conditions) {
            match part {
                Expr::Role(role) => {
                    mentions.roles_of(role.entity).insert(role.name.to_string());
                }
                Expr::Apply(function, operands) if is_equality(function) => {
                    if let [left, right] = &**operands {
                        mentions.note(left, right);
                        mentions.note(right, left);
                    }
                }
                _ => {}
            }
        }
        mentions
    }

    fn roles_of(&mut self, entity: Entity) -> &mut BTreeSet<String> {
        match entity {
            Entity::Item => &mut self.item_roles,
            Entity::Env => &mut self.env_roles,
            Entity::Subject | Entity::Owner | Entity::Host => &mut self.roles,
        }
    }

    fn note(&mut self, read: &Expr, against: &Expr) {
        let values = against.written_values().into_iter();
        let texts = values.filter_map(|value| value.as_text());
        match read.as_reading() {
            Some(Live::Attribute(it)) if &*it.name == ROLES => {
                self.roles_of(it.entity).extend(texts.map(String::from))
            }
            Some(Live::Attribute(it)) if &*it.name == "org" && it.entity != Entity::Item => {
                self.orgs.extend(texts.map(String::from))
            }
            Some(Live::MemberId(_)) => {
                let orgs = texts.filter_map(|member| member.rsplit_once('@'));
                self.orgs.extend(orgs.map(|(_, org)| org.to_owned()))
            }
            _ => {}
        }
    }
}

fn is_equality(function: &Function) -> bool {
    use Operation::{Equal, IsIn, Overlaps, SetEquals, Subset};
    matches!(
        function,
        Function::In
            | Function::Compare(Comparison::Equal | Comparison::NotEqual)
            | Function::Standard(
                Standard::Call(Equal | IsIn | Overlaps | Subset | SetEquals)
                    | Standard::Quantify(Equal, _)
            )
    )
}

/// Whether `written` is more likely a slip of the hand for `known` than a name of its own. It is
/// stricter than [`closest`](crate::closest), which is for words that are known to be wrong.
pub fn is_slip_for(written: &str, known: &str) -> bool {
    misspelling_of(written, [known]).is_some()
}
