//! Reports on getting and keeping items.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{PARTLY_DONE, Report, count, list, one_line, size, table};
use phera_wire::message::VersionSummary;
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contents::{Skipped, extent, write_skipped};

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Got {
    pub(crate) item: ItemName,
    pub(crate) version: u64,
    pub(crate) path: String,
    pub(crate) size: u64,
    /// Whether it is a view that its host signed, in place of the version that its owner did.
    pub(crate) view: bool,
    pub(crate) files: Option<usize>,
    /// The hosts that sent bytes.
    pub(crate) hosts: Vec<MemberName>,
    /// Bytes that an earlier attempt had fetched.
    pub(crate) resumed: u64,
    /// Bytes that came through a supernode's relay.
    pub(crate) relayed: u64,
    pub(crate) skipped: Vec<Skipped>,
}

impl Display for Got {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "got {}{}, version {} ({})",
            if self.view { "a view of " } else { "" },
            self.item,
            self.version,
            extent(self.size, self.files)
        )?;
        if !self.hosts.is_empty() {
            write!(f, " from {}", list(&self.hosts))?;
        }
        if self.resumed > 0 {
            write!(f, ", resuming after {}", size(self.resumed))?;
        }
        writeln!(f, "\nverified and saved as {}", one_line(&self.path))?;
        write_skipped(f, &self.skipped)
    }
}

impl Report for Got {
    fn exit_code(&self) -> u8 {
        if self.skipped.is_empty() {
            0
        } else {
            PARTLY_DONE
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Held {
    pub(crate) items: Vec<HeldItem>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct HeldItem {
    pub(crate) item: ItemName,
    pub(crate) version: u64,
    pub(crate) size: u64,
    pub(crate) folder: bool,
    /// Whether the names of its files are to be searched.
    #[serde(default)]
    pub(crate) index_files: bool,
    pub(crate) attrs: serde_json::Value,
    /// Whether the node published it, rather than hosts it.
    pub(crate) own: bool,
    /// It is kept for an owner's former key, or as a put that the owner has not yet heard of, and is
    /// served to nobody.
    #[serde(default)]
    pub(crate) pinned: bool,
    pub(crate) schema: Option<phera_wire::Label>,
    pub(crate) damaged: bool,
    pub(crate) wanted: u32,
    pub(crate) versions: Vec<u64>,
}

impl Display for Held {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.items.is_empty() {
            return f
                .write_str("This node holds nothing yet. `phera-node publish PATH` adds an item.");
        }
        let rows = self.items.iter().map(|held| {
            let role = match (held.own, held.damaged, held.wanted) {
                _ if held.pinned => "pinned".into(),
                (false, ..) => "replica".into(),
                (true, true, _) => "own, damaged".into(),
                (true, false, 0) => "own".into(),
                (true, false, wanted) => format!("own, {} wanted", count(wanted, "replica")),
            };
            let slash = if held.folder { "/" } else { "" };
            [
                format!("{}{slash}", held.item),
                held.version.to_string(),
                size(held.size).to_string(),
                role,
            ]
        });
        table(f, ["ITEM", "VERSION", "SIZE", "HELD AS"], rows)
    }
}

impl Report for Held {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Versions {
    item: ItemName,
    versions: Vec<VersionRow>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct VersionRow {
    version: u64,
    size: u64,
    published: String,
    writer: MemberName,
}

impl Versions {
    pub(crate) fn new(item: ItemName, versions: impl IntoIterator<Item = VersionSummary>) -> Self {
        let row = |kept: VersionSummary| VersionRow {
            version: kept.version,
            size: kept.size,
            published: kept.published.to_string(),
            writer: kept.writer.unwrap_or_else(|| item.owner().clone()),
        };
        Self {
            versions: versions.into_iter().map(row).collect(),
            item,
        }
    }
}

impl Display for Versions {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rows = self.versions.iter().map(|row| {
            [
                row.version.to_string(),
                size(row.size).to_string(),
                row.published.clone(),
                row.writer.to_string(),
            ]
        });
        table(f, ["VERSION", "SIZE", "PUBLISHED", "BY"], rows)
    }
}

impl Report for Versions {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Scrubbed {
    pub(crate) versions: usize,
    pub(crate) bytes: u64,
    pub(crate) damaged: Vec<Damage>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Damage {
    pub(crate) item: ItemName,
    pub(crate) version: u64,
}

impl Display for Scrubbed {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "checked {} ({}): {} damaged",
            count(self.versions, "version"),
            size(self.bytes),
            self.damaged.len()
        )?;
        self.damaged
            .iter()
            .try_for_each(|Damage { item, version }| {
                writeln!(
                    f,
                    "version {version} of {item} is set aside; it is mended from a replica if there is one, and else must be published again"
                )
            })
    }
}

impl Report for Scrubbed {
    fn exit_code(&self) -> u8 {
        if self.damaged.is_empty() {
            0
        } else {
            PARTLY_DONE
        }
    }
}
