//! Reports on what the network shows this member.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, count, list, one_line, pairs, size, table};
use phera_wire::message::{Hit, HostVerdict, MatchingFiles};
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::warnings::silent_warning;

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Found {
    pub(crate) items: Vec<FoundItem>,
    /// Every supernode answered the whole question, and no page is left.
    pub(crate) complete: bool,
    /// What to pass to `--after` for the next page.
    pub(crate) next: Option<ItemName>,
    pub(crate) silent: Vec<MemberName>,
    /// The supernodes whose release takes `rain*` for `rain`, or cannot pass on the files that match.
    #[serde(default)]
    pub(crate) outdated: Vec<MemberName>,
    /// A supernode stopped looking through file names, because the words took too much work.
    #[serde(default)]
    pub(crate) cut_short: bool,
    /// How the words were read, if that may be a surprise.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) hint: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct FoundItem {
    item: ItemName,
    version: u64,
    size: u64,
    hosts: Vec<MemberName>,
    folder: bool,
    attrs: serde_json::Value,
    /// The files that match, relative to the item, if its owner has them indexed.
    #[serde(default)]
    paths: Vec<String>,
    /// How many more match than `paths` has room for.
    #[serde(default)]
    more_paths: u64,
    /// Still more may match, which were not counted.
    #[serde(default)]
    uncounted: bool,
}

impl FoundItem {
    /// `files` are those of the hit's whole page.
    pub(crate) fn new(
        Hit {
            item,
            version,
            size,
            folder,
            attrs,
            mut hosts,
        }: Hit,
        files: &[MatchingFiles],
    ) -> Self {
        hosts.sort();
        let own = (files.iter()).find(|it| (&it.item, it.version) == (&item, version));
        let mut paths = own.map(|it| it.paths.clone()).unwrap_or_default();
        paths.sort();
        Self {
            item,
            version,
            size,
            hosts,
            folder,
            attrs: attrs.to_json(),
            more_paths: own.map_or(0, |it| it.count.saturating_sub(paths.len() as u64)),
            uncounted: own.is_some_and(|it| !it.is_all_counted),
            paths,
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
        table(f, ["ITEM", "VERSION", "SIZE", "HOSTS", "ATTRIBUTES"], rows)?;
        let has_files = |it: &&FoundItem| !it.paths.is_empty() || it.more_paths > 0;
        let mut folders = self.items.iter().filter(has_files).peekable();
        if folders.peek().is_some() {
            writeln!(f, "\nFILES")?;
        }
        for FoundItem {
            item,
            paths,
            more_paths,
            uncounted,
            ..
        } in folders
        {
            for path in paths {
                writeln!(f, "{item}/{}", one_line(path))?;
            }
            if *more_paths > 0 {
                let more = count(*more_paths, "more file");
                let at_least = if *uncounted { "at least " } else { "" };
                writeln!(
                    f,
                    "and {at_least}{more} in {item}; add a word to narrow the search"
                )?;
            }
        }
        Ok(())
    }
}

impl Report for Found {
    fn warnings(&self) -> Vec<String> {
        let more = self
            .next
            .as_ref()
            .map(|last| format!("there is more; go on with --after '{last}'"));
        let outdated = (!self.outdated.is_empty()).then(|| {
            format!(
                "this may be incomplete: {} cannot match a word's beginning or show matching files until upgraded",
                list(&self.outdated)
            )
        });
        let cut_short = self.cut_short.then(|| {
            "this may be incomplete: there were too many file names to check; use fewer or rarer \
             words, or narrow the folders with --where"
                .into()
        });
        silent_warning(&self.silent)
            .into_iter()
            .chain(outdated)
            .chain(cut_short)
            .chain(self.hint.clone())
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
