//! What `amend` changes in a member's profile.

use phera_net::terminal::{list, pairs};
use phera_policy::closest;
use phera_policy::roles::RoleSet;
use phera_wire::{Attrs, Error, ErrorKind, Label, Member, MemberName, Profile, Result};
use serde::{Deserialize, Serialize};

use super::conventions::Conventions;
use crate::reports::revision;

#[derive(Serialize, Deserialize)]
pub(crate) struct ProfileChange {
    set: Attrs,
    unset: Vec<String>,
    add_roles: Vec<Label>,
    drop_roles: Vec<Label>,
    /// The revision of the profile that its author saw.
    #[serde(default)]
    base: Option<String>,
}

impl ProfileChange {
    pub(crate) fn new(
        set: &[String],
        unset: &[String],
        add_roles: Vec<Label>,
        drop_roles: Vec<Label>,
    ) -> Result<Self> {
        Ok(Self {
            set: Attrs::from_pairs(set)?,
            unset: unset
                .iter()
                .map(|name| phera_policy::nfc(name).into())
                .collect(),
            add_roles,
            drop_roles,
            base: None,
        })
    }

    pub(crate) fn based_on(self, base: Option<String>) -> Self {
        Self { base, ..self }
    }

    pub(super) fn check_base(&self, member: &Member) -> Result<()> {
        match self.base.as_ref().is_none_or(|it| *it == revision(member)) {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::Conflict,
                format_args!(
                    "{} has been changed since you looked, so nothing is saved; look again first",
                    member.name()
                ),
            )),
        }
    }

    pub(super) fn apply(&self, profile: &mut Profile) {
        profile.attrs.0.retain(|name, _| !self.unset.contains(name));
        profile.attrs.0.extend(self.set.0.clone());
        profile.roles.retain(|role| !self.drop_roles.contains(role));
        profile.roles.extend(self.add_roles.iter().cloned());
    }

    /// What looks misspelt, or had no effect. `before` is from before the change, and `holds` are
    /// all the member's roles after it.
    pub(super) fn slips(
        &self,
        member: &MemberName,
        before: &Conventions,
        holds: &RoleSet,
    ) -> Vec<String> {
        let mut slips = before.slips(member, &self.set, &self.add_roles);
        let Some(given) = before.member(member) else {
            return slips;
        };
        let hint = |meant: Option<&str>| {
            meant.map_or(String::new(), |it| format!("; did you mean \"{it}\"?"))
        };
        for role in &self.drop_roles {
            if self.add_roles.contains(role) {
                slips.push(format!(
                    "the role \"{role}\" is both added and dropped, so {member} holds it"
                ));
            } else if holds.contains(role.as_str()) {
                slips.push(format!(
                    "{member} still holds the role \"{role}\", which the network policy assigns or another of its roles inherits"
                ));
            } else if !given.roles.contains(role) {
                let hint = hint(closest(
                    role.as_str(),
                    given.roles.iter().map(Label::as_str),
                ));
                slips.push(format!("{member} had no role \"{role}\" to drop{hint}"));
            }
        }
        for name in self
            .unset
            .iter()
            .filter(|it| !given.attrs.contains_key(*it))
        {
            let hint = hint(closest(name, given.attrs.keys().map(String::as_str)));
            slips.push(format!("{member} had no attribute {name:?} to unset{hint}"));
        }
        slips
    }
}

impl std::fmt::Display for ProfileChange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts = [
            ("set", pairs(&self.set.to_json())),
            ("unset", list(&self.unset)),
            ("add roles", list(&self.add_roles)),
            ("drop roles", list(&self.drop_roles)),
        ];
        let made = parts.into_iter().filter(|(_, what)| !what.is_empty());
        let made: Vec<_> = made.map(|(verb, what)| format!("{verb} {what}")).collect();
        f.write_str(&made.join("; "))
    }
}
