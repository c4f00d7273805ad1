//! Reports on `publish` and `put`.

use std::ffi::OsStr;
use std::fmt::{self, Display, Formatter};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use phera_net::terminal::{PARTLY_DONE, Report, count, list, one_line, unreached_warning};
use phera_wire::listing::{Entry, Kind};
use phera_wire::{ItemName, Manifest, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contents::{Omissions, Skipped, extent, write_skipped};
use super::slips::{Findings, Opening};
use super::upgrades::NeedsUpgrade;
use super::warnings::classing_warning;

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Published {
    pub(crate) item: ItemName,
    pub(crate) version: u64,
    pub(crate) size: u64,
    pub(crate) hash: String,
    pub(crate) dataset: Option<String>,
    pub(crate) files: Option<usize>,
    /// Whether the names of its files are to be searched.
    #[serde(default)]
    pub(crate) index_files: bool,
    pub(crate) skipped: Vec<Skipped>,
    /// How many files and folders `--exclude` or a `.pheraignore` left out.
    #[serde(default)]
    pub(crate) excluded: usize,
    /// Whether something was skipped only because it could not be read.
    #[serde(default)]
    pub(crate) incomplete: bool,
    pub(crate) dropped_versions: Vec<u64>,
    /// The kept versions that have another value of an attribute which its policies read.
    #[serde(default)]
    pub(crate) classed_otherwise: Vec<u64>,
    /// The replicas that have the new version.
    pub(crate) hosts: Vec<MemberName>,
    pub(crate) short: Option<String>,
    pub(crate) unreached: Vec<MemberName>,
    #[serde(flatten)]
    pub(crate) upgrades: NeedsUpgrade,
    /// What a new policy or new attributes let members do with the item, that they could not before.
    #[serde(default)]
    pub(crate) opens: Vec<Opening>,
    #[serde(default)]
    pub(crate) warnings: Vec<String>,
}

impl Published {
    pub(crate) fn new(manifest: &Manifest) -> Self {
        Self {
            item: manifest.item.clone(),
            version: manifest.version,
            size: manifest.size,
            hash: manifest.hash.to_string(),
            dataset: manifest.dataset.clone(),
            files: None,
            index_files: manifest.indexes_files(),
            skipped: Vec::new(),
            excluded: 0,
            incomplete: false,
            dropped_versions: Vec::new(),
            classed_otherwise: Vec::new(),
            hosts: Vec::new(),
            short: None,
            unreached: Vec::new(),
            upgrades: NeedsUpgrade::default(),
            opens: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Adds what its source left out, and gathers every warning.
    pub(crate) fn completed(self, omissions: Omissions, slips: Vec<String>) -> Self {
        let short = self
            .short
            .iter()
            .map(|why| format!("the new version is short of replicas: {why}"));
        let warnings = (slips.into_iter().chain(omissions.warnings))
            .chain(short)
            .chain(classing_warning(&self.classed_otherwise))
            .chain(unreached_warning(&self.unreached))
            .chain(self.upgrades.warnings())
            .collect();
        Self {
            skipped: omissions.skipped,
            excluded: omissions.excluded.len(),
            incomplete: omissions.is_incomplete,
            warnings,
            ..self
        }
    }
}

impl Display for Published {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "published {}, version {} ({})",
            self.item,
            self.version,
            extent(self.size, self.files)
        )?;
        if self.index_files {
            writeln!(
                f,
                "its file names go to its hosts' supernodes, to be searched"
            )?;
        }
        if !self.hosts.is_empty() {
            writeln!(f, "held at {}", list(&self.hosts))?;
        }
        if !self.dropped_versions.is_empty() {
            writeln!(
                f,
                "dropped version {}, as `keep_versions` says",
                list(&self.dropped_versions)
            )?;
        }
        if self.excluded > 0 {
            writeln!(f, "excluded {}", count(self.excluded, "path"))?;
        }
        write_skipped(f, &self.skipped)
    }
}

impl Report for Published {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn exit_code(&self) -> u8 {
        if self.incomplete { PARTLY_DONE } else { 0 }
    }
}

/// What `publish --dry-run` found.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct WouldPublish {
    dry_run: bool,
    item: ItemName,
    version: u64,
    size: u64,
    files: Option<usize>,
    /// Each file of a folder that would be published.
    paths: Vec<String>,
    excluded: Vec<String>,
    skipped: Vec<Skipped>,
    incomplete: bool,
    #[serde(flatten)]
    findings: Findings,
}

impl WouldPublish {
    /// `entries` are a folder's.
    pub(crate) fn new(
        (item, version, size): (ItemName, u64, u64),
        entries: Option<&[Entry]>,
        omissions: Omissions,
        mut findings: Findings,
    ) -> Self {
        findings.warnings.extend(omissions.warnings);
        let paths = entries.map(file_paths);
        Self {
            dry_run: true,
            item,
            version,
            size,
            files: paths.as_ref().map(Vec::len),
            paths: paths.unwrap_or_default(),
            excluded: omissions.excluded,
            skipped: omissions.skipped,
            incomplete: omissions.is_incomplete,
            findings,
        }
    }
}

/// Each entry's parent comes before it.
fn file_paths(entries: &[Entry]) -> Vec<String> {
    let mut paths: Vec<PathBuf> = Vec::new();
    for entry in entries {
        let parent = paths.get(entry.parent as usize).cloned();
        paths.push(
            parent
                .unwrap_or_default()
                .join(OsStr::from_bytes(&entry.name)),
        );
    }
    let files = entries
        .iter()
        .zip(paths)
        .filter(|(it, _)| it.kind != Kind::Folder);
    files.map(|(_, path)| path.display().to_string()).collect()
}

impl Display for WouldPublish {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for path in &self.paths {
            writeln!(f, "{}", one_line(path))?;
        }
        for path in &self.excluded {
            writeln!(f, "excluded {}", one_line(path))?;
        }
        write_skipped(f, &self.skipped)?;
        for opening in self.findings.intended() {
            writeln!(f, "{opening}")?;
        }
        let (item, extent) = (&self.item, extent(self.size, self.files));
        write!(
            f,
            "would publish {item}, version {} ({extent})",
            self.version
        )
    }
}

impl Report for WouldPublish {
    fn warnings(&self) -> Vec<String> {
        self.findings.warnings.clone()
    }

    fn exit_code(&self) -> u8 {
        if self.incomplete { PARTLY_DONE } else { 0 }
    }
}
