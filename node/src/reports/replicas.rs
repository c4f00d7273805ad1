//! The report of `place` and `status ITEM`.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{PARTLY_DONE, Report, count, list, table, unreached_warning};
use phera_wire::message::{PassedOver, Replication};
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::upgrades::NeedsUpgrade;
use super::warnings::silent_warning;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mode {
    Status,
    DryRun,
    Place,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Replicas {
    item: ItemName,
    version: u64,
    mode: Mode,
    wanted: u32,
    /// Who holds it now; in a dry run, who would.
    hosts: Vec<MemberName>,
    copying: Vec<MemberName>,
    leaving: Vec<MemberName>,
    offline: Vec<MemberName>,
    /// Why there are fewer good replicas than wanted, if there are.
    short: Option<String>,
    passed_over: Vec<PassedOver>,
    more_passed_over: u32,
    silent: Vec<MemberName>,
    /// The hosts and supernodes that have not acknowledged a `place`.
    #[serde(default)]
    pub(crate) unreached: Vec<MemberName>,
    #[serde(flatten)]
    pub(crate) upgrades: NeedsUpgrade,
}

impl Replicas {
    pub(crate) fn new(item: ItemName, mode: Mode, now: Replication) -> Self {
        let Replication {
            wanted,
            version,
            mut hosts,
            chosen,
            leaving,
            offline,
            passed_over,
            more_passed_over,
            mut short,
            silent,
            ..
        } = now;
        let mut copying: Vec<_> = now.copying.into_iter().map(|(host, _)| host).collect();
        if mode == Mode::DryRun {
            hosts.extend(copying.drain(..).chain(chosen));
            hosts.retain(|host| passed_over.iter().all(|passed| passed.host != *host));
            hosts.sort();
            short = short.filter(|_| hosts.len() < wanted as usize);
        }
        Self {
            item,
            version,
            mode,
            wanted,
            hosts,
            copying,
            leaving,
            offline,
            short,
            passed_over,
            more_passed_over,
            silent,
            unreached: Vec::new(),
            upgrades: NeedsUpgrade::default(),
        }
    }
}

impl Display for Replicas {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let verb = if self.mode == Mode::DryRun {
            "would have"
        } else {
            "has"
        };
        write!(
            f,
            "{} {verb} {} of {} wanted",
            self.item,
            self.hosts.len(),
            count(self.wanted, "replica")
        )?;
        writeln!(
            f,
            "{}{}",
            if self.hosts.is_empty() { "" } else { ": " },
            list(&self.hosts)
        )?;
        for (label, hosts) in [
            ("copying to", &self.copying),
            ("leaving", &self.leaving),
            ("offline:", &self.offline),
        ] {
            if !hosts.is_empty() {
                writeln!(f, "{label} {}", list(hosts))?;
            }
        }
        if let Some(why) = &self.short {
            let next = if self.mode == Mode::DryRun {
                ""
            } else {
                "; the network keeps trying"
            };
            writeln!(f, "short: {why}{next}")?;
        }
        if self.passed_over.is_empty() || self.short.is_none() && self.mode != Mode::DryRun {
            return Ok(());
        }
        writeln!(f)?;
        table(
            f,
            ["PASSED OVER", "BECAUSE"],
            self.passed_over
                .iter()
                .map(|passed| [passed.host.to_string(), passed.reason.clone()]),
        )?;
        match self.more_passed_over {
            0 => Ok(()),
            more => writeln!(f, "and {more} more"),
        }
    }
}

impl Report for Replicas {
    fn warnings(&self) -> Vec<String> {
        silent_warning(&self.silent)
            .into_iter()
            .chain(unreached_warning(&self.unreached))
            .chain(self.upgrades.warnings())
            .collect()
    }

    fn exit_code(&self) -> u8 {
        if self.short.is_some() && self.mode != Mode::Status {
            PARTLY_DONE
        } else {
            0
        }
    }
}
