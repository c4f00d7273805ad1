//! What `amend` changes in a member's profile.

use phera_net::terminal::{list, pairs};
use phera_wire::{Attrs, Label, Profile, Result};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct ProfileChange {
    set: Attrs,
    unset: Vec<String>,
    add_roles: Vec<Label>,
    drop_roles: Vec<Label>,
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
        })
    }

    pub(super) fn apply(&self, profile: &mut Profile) {
        profile.attrs.0.retain(|name, _| !self.unset.contains(name));
        profile.attrs.0.extend(self.set.0.clone());
        profile.roles.retain(|role| !self.drop_roles.contains(role));
        profile.roles.extend(self.add_roles.iter().cloned());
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
