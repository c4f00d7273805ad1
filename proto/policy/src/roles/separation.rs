//! Separation of duty.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::RoleSet;

/// Nobody may have `fewer_than` of these roles, or more.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Separation {
    pub roles: RoleSet,
    pub fewer_than: usize,
}

impl Separation {
    /// Those of its roles that are present, if there are too many.
    pub fn clash(&self, roles: &RoleSet) -> Option<Vec<String>> {
        let present = self.roles.intersection(roles);
        (present.clone().count() >= self.fewer_than).then(|| present.cloned().collect())
    }
}

/// As it would be written after `separate static`.
impl fmt::Display for Separation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.fewer_than != 2 {
            write!(f, "{} of ", self.fewer_than)?;
        }
        for (at, role) in self.roles.iter().enumerate() {
            let comma = if at == 0 { "" } else { ", " };
            let escaped = role.replace('\\', r"\\").replace('"', r#"\""#);
            write!(f, "{comma}\"{escaped}\"")?;
        }
        Ok(())
    }
}
