//! What `offline` prints.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, count};
use phera_wire::{Error, ItemName, OfflineTable, Permissions, TableKind};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct OfflineStatus {
    kind: TableKind,
    /// Whether it has no supernode in reach, and a table that holds.
    serving: bool,
    issued: String,
    expires: String,
    items: Vec<ItemName>,
    /// The cards and credentials, or the roles, that may get any of them.
    entries: usize,
    /// What readers give to `get --from`.
    addresses: Vec<String>,
    warnings: Vec<String>,
}

impl OfflineStatus {
    pub(crate) fn new(
        table: &OfflineTable,
        serving: bool,
        addresses: Vec<String>,
        failure: Option<Error>,
    ) -> Self {
        Self {
            kind: table.kind(),
            serving,
            issued: table.issued.to_string(),
            expires: table.expires.to_string(),
            items: table.items.clone(),
            entries: match &table.permissions {
                Permissions::Cards(permitted) => permitted.len(),
                Permissions::Roles { permitted, .. } => permitted.len(),
            },
            addresses,
            warnings: Vec::from_iter(
                failure.map(|it| format!("the table was not refreshed: {it}")),
            ),
        }
    }
}

impl Display for OfflineStatus {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let entries = match self.kind {
            TableKind::Cards => count(self.entries, "key"),
            TableKind::Roles => count(self.entries, "role"),
        };
        let (items, expires) = (count(self.items.len(), "item"), &self.expires);
        writeln!(f, "The table offers {items} to {entries}, until {expires}.")?;
        self.items
            .iter()
            .try_for_each(|item| writeln!(f, "  {item}"))?;
        let when = if self.serving {
            "Readers now"
        } else {
            "While no supernode is in reach, readers"
        };
        writeln!(f, "{when} get them with:")?;
        let mut addresses = self.addresses.iter();
        addresses.try_for_each(|address| writeln!(f, "  phera-node get ITEM --from {address}"))
    }
}

impl Report for OfflineStatus {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
