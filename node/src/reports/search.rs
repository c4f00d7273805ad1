//! Reports on what the network shows this member.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, list, one_line, pairs, size, table};
use phera_wire::message::{Hit, HostVerdict};
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::warnings::silent_warning;

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Found {
    pub(crate) items: Vec<FoundItem>,
    /// Every supernode answered, and no page is left.
    pub(crate) complete: bool,
    /// What to pass to `--after` for the next page.
    pub(crate) next: Option<ItemName>,
    pub(crate) silent: Vec<MemberName>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct FoundItem {
    item: ItemName,
    version: u64,
    size: u64,
    hosts: Vec<MemberName>,
    folder: bool,
    attrs: serde_json::Value,
}

impl From<Hit> for FoundItem {
    fn from(
        Hit {
            item,
            version,
            size,
            folder,
            attrs,
            mut hosts,
        }: Hit,
    ) -> Self {
        hosts.sort();
        Self {
            item,
            version,
            size,
            hosts,
            folder,
            attrs: attrs.to_json(),
        }
    }
}

impl Display for Found {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.items.is_empty() {
            return f.write_str("Nothing found.");
        }
        let rows = self.items.iter().map(|found| {
            let name = format!("{}{}", found.item, if found.folder { "/" } else { "" });
            [
                name,
                found.version.to_string(),
                size(found.size).to_string(),
                list(&found.hosts),
                pairs(&found.attrs),
            ]
        });
        table(f, ["ITEM", "VERSION", "SIZE", "HOSTS", "ATTRIBUTES"], rows)
    }
}

impl Report for Found {
    fn warnings(&self) -> Vec<String> {
        let more = self
            .next
            .as_ref()
            .map(|last| format!("there is more; go on with --after '{last}'"));
        silent_warning(&self.silent)
            .into_iter()
            .chain(more)
            .collect()
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Explained {
    item: ItemName,
    version: u64,
    /// `permit` if some host would serve a get, else `deny`.
    decision: String,
    /// Whether every host that would serve it would send only a view.
    view: bool,
    /// For a denial, the block and the rule that decided at the first host.
    block: Option<String>,
    rule: Option<String>,
    hosts: Vec<HostVerdict>,
    silent: Vec<MemberName>,
}

impl Explained {
    pub(crate) fn new(
        item: ItemName,
        version: u64,
        hosts: Vec<HostVerdict>,
        silent: Vec<MemberName>,
    ) -> Self {
        let willing = hosts.iter().find(|host| host.refusal().is_none());
        let deciding = willing.map_or_else(
            || hosts.iter().find_map(HostVerdict::refusal),
            |host| host.rulings.first(),
        );
        Self {
            item,
            version,
            decision: if willing.is_some() { "permit" } else { "deny" }.into(),
            view: willing.is_some() && hosts.iter().all(|it| it.view || it.refusal().is_some()),
            block: deciding.map(|ruling| ruling.block.clone()),
            rule: deciding.and_then(|ruling| ruling.rule.clone()),
            hosts,
            silent,
        }
    }
}

impl Display for Explained {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let may = if self.decision == "permit" {
            "may"
        } else {
            "may not"
        };
        writeln!(
            f,
            "You {may} get {}version {} of {}.",
            if self.view { "a view of " } else { "" },
            self.version,
            self.item
        )?;
        for host in &self.hosts {
            writeln!(
                f,
                "at {}{}",
                host.host,
                if host.available {
                    ""
                } else {
                    " (offline, or without this version)"
                }
            )?;
            host.rulings
                .iter()
                .try_for_each(|ruling| writeln!(f, "  {}", one_line(&ruling.to_string())))?;
        }
        Ok(())
    }
}

impl Report for Explained {
    fn warnings(&self) -> Vec<String> {
        silent_warning(&self.silent).into_iter().collect()
    }
}
