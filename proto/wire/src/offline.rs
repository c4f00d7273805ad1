//! What a supernode lets a host serve while no supernode is in reach.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use phera_policy::roles::RoleSet;
use serde::{Deserialize, Serialize};

use crate::{Claim, ItemName, Key, Label, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TableKind {
    /// Each card and credential is listed, with what it may get.
    Cards,
    /// Each role is listed, with what it may get. A card proves its own roles.
    Roles,
}

impl fmt::Display for TableKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Cards => "cards",
            Self::Roles => "roles",
        })
    }
}

/// Positions in [`OfflineTable::items`].
pub type Permitted = BTreeSet<u16>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Permissions {
    Cards(BTreeMap<Key, Permitted>),
    Roles {
        /// By organisation and role.
        permitted: BTreeMap<(Label, String), Permitted>,
        revoked: BTreeSet<Key>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OfflineTable {
    pub host: Key,
    pub issued: Time,
    pub expires: Time,
    /// In order of name.
    pub items: Vec<ItemName>,
    pub permissions: Permissions,
}

impl Claim for OfflineTable {
    const PURPOSE: &'static str = "offline table";
    const MAX_BYTES: usize = 6 << 20;
}

impl OfflineTable {
    pub fn kind(&self) -> TableKind {
        match self.permissions {
            Permissions::Cards(_) => TableKind::Cards,
            Permissions::Roles { .. } => TableKind::Roles,
        }
    }

    /// Whether whoever shows `key`, with these roles in this organisation, may get `item`.
    pub fn permits(&self, key: Key, (org, roles): (&Label, &RoleSet), item: &ItemName) -> bool {
        let position = self.items.binary_search(item).ok();
        let Some(position) = position.and_then(|at| u16::try_from(at).ok()) else {
            return false;
        };
        let has_it = |items: Option<&Permitted>| items.is_some_and(|it| it.contains(&position));
        match &self.permissions {
            Permissions::Cards(permitted) => has_it(permitted.get(&key)),
            Permissions::Roles { permitted, revoked } => {
                let by_role = |role: &String| has_it(permitted.get(&(org.clone(), role.clone())));
                !revoked.contains(&key) && roles.iter().any(by_role)
            }
        }
    }
}
