//! Telling a policy's author who must be upgraded before the policy can work everywhere.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use phera_net::terminal::{Done, Report};
use phera_wire::{MemberName, ReleaseInfo, Requirements};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::slips::Findings;
use super::warnings::classing_warning;

/// Both lists are empty in the report of a daemon that predates them.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct NeedsUpgrade {
    /// The supernodes that lack a feature which the policy needs.
    needs_upgrade: Vec<MemberName>,
    /// What each of them runs and lacks.
    upgrade_warnings: Vec<String>,
}

impl NeedsUpgrade {
    pub(crate) fn among(
        mut supernodes: Vec<(MemberName, Arc<ReleaseInfo>)>,
        required: &Requirements,
    ) -> Self {
        supernodes.sort_by(|(one, _), (other, _)| one.cmp(other));
        let mut found = Self::default();
        for (name, release) in supernodes {
            if let Err(lack) = release.check(required, &name) {
                found.needs_upgrade.push(name);
                found.upgrade_warnings.push(format!(
                    "{lack}, since until then it refuses everyone what this policy covers"
                ));
            }
        }
        found
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        self.upgrade_warnings.iter().cloned()
    }
}

/// A policy that is in force.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct PolicyInForce {
    #[serde(flatten)]
    done: Done,
    /// The item's kept versions that differ from its newest in an attribute which its policies read.
    #[serde(default)]
    classed_otherwise: Vec<u64>,
    #[serde(flatten)]
    upgrades: NeedsUpgrade,
    #[serde(flatten)]
    pub(crate) findings: Findings,
}

impl PolicyInForce {
    pub(crate) fn new(
        done: Done,
        classed_otherwise: Vec<u64>,
        upgrades: NeedsUpgrade,
        findings: Findings,
    ) -> Self {
        let mut report = Self {
            done,
            classed_otherwise,
            upgrades,
            findings,
        };
        report.findings.warnings = report.warnings();
        report
    }
}

impl Display for PolicyInForce {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.done)?;
        (self.findings.intended().iter()).try_for_each(|it| writeln!(f, "{it}"))
    }
}

impl Report for PolicyInForce {
    /// A daemon of the first release lists none, and leaves them to be worked out from the fields.
    fn warnings(&self) -> Vec<String> {
        let listed = &self.findings.warnings;
        let unreached = self.done.warnings().into_iter();
        let unlike = classing_warning(&self.classed_otherwise);
        let implied = unreached.chain(unlike).chain(self.upgrades.warnings());
        (listed.iter().cloned())
            .chain(implied.filter(|it| !listed.contains(it)))
            .collect()
    }
}
