//! Reports on the node itself and on policies.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, count, list, pairs, size};
use phera_net::web::Links;
use phera_policy::{Duty, Outcome};
use phera_wire::{Label, MemberName, ReleaseInfo};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Serialize)]
pub(crate) struct Joined {
    pub(crate) member: MemberName,
    pub(crate) network: Label,
    pub(crate) fingerprint: String,
}

impl Display for Joined {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} has joined {}\nNext: phera-node run --detach",
            self.member, self.network
        )
    }
}

impl Report for Joined {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Reconnected {
    pub(crate) supernode: MemberName,
}

impl Display for Reconnected {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "attached to {}", self.supernode)
    }
}

impl Report for Reconnected {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Status {
    pub(crate) member: MemberName,
    pub(crate) supernode: Option<MemberName>,
    /// The release of phera that the daemon runs. The first one does not say.
    #[serde(default = "first_release")]
    pub(crate) release: String,
    /// What that release can do that the first could not.
    #[serde(default)]
    pub(crate) features: Vec<String>,
    /// Null if it is not attached.
    pub(crate) supernode_release: Option<String>,
    pub(crate) network: Label,
    pub(crate) key: String,
    pub(crate) pid: u32,
    pub(crate) addresses: Vec<String>,
    pub(crate) attrs: Value,
    pub(crate) roles: Vec<Label>,
    /// Those, with the roles that rules assign and all that they inherit.
    pub(crate) holds: Vec<String>,
    pub(crate) credential_expires: String,
    pub(crate) policy_version: u64,
    pub(crate) items: usize,
    pub(crate) replicas: usize,
    pub(crate) used: u64,
    pub(crate) free: u64,
    /// Transfers that it is serving now.
    pub(crate) sending: usize,
    pub(crate) warnings: Vec<String>,
    #[serde(flatten)]
    pub(crate) links: Links,
}

fn first_release() -> String {
    ReleaseInfo::first().to_string()
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let supernode = match (&self.supernode, &self.supernode_release) {
            (None, _) => "none".into(),
            (Some(name), None) => name.to_string(),
            (Some(name), Some(release)) => format!("{name}, which runs phera {release}"),
        };
        let hosting = format!(
            "{} in {}, with room for {} more",
            count(self.replicas, "replica"),
            size(self.used),
            size(self.free)
        );
        let lines = [
            ("member", format!("{} of {}", self.member, self.network)),
            ("release", format!("phera {}", self.release)),
            ("features", list(&self.features)),
            ("supernode", supernode),
            ("listening", list(&self.addresses)),
            ("attributes", pairs(&self.attrs)),
            ("roles", list(&self.roles)),
            (
                "credential",
                format!(
                    "valid until {}, and renews by itself",
                    self.credential_expires
                ),
            ),
            ("published", count(self.items, "item")),
            ("hosting", hosting),
            ("web", list(&self.links.web)),
            ("metrics", list(&self.links.metrics)),
        ];
        let mut lines = lines.iter().filter(|(_, value)| !value.is_empty());
        lines.try_for_each(|(label, value)| {
            writeln!(f, "{label:<12}{}", phera_net::terminal::one_line(value))
        })
    }
}

impl Report for Status {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

#[derive(Serialize)]
pub(crate) struct Checked {
    pub(crate) file: String,
    pub(crate) valid: bool,
    pub(crate) blocks: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

impl Display for Checked {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.blocks.is_empty() {
            true => write!(f, "{} is valid, and holds no block", self.file),
            false => write!(f, "{} is valid: {}", self.file, list(&self.blocks)),
        }
    }
}

impl Report for Checked {}

#[derive(Serialize)]
pub(crate) struct Evaluated {
    decision: String,
    block: String,
    rule: Option<String>,
    obligations: Vec<Value>,
    advice: Vec<Value>,
    /// The usage clauses that bind the request.
    clauses: Vec<String>,
    warnings: Vec<String>,
}

impl Evaluated {
    pub(crate) fn new(block: impl Display, outcome: &Outcome, warnings: Vec<String>) -> Self {
        let duties = |duties: &[Duty]| duties.iter().map(|duty| json!({ "id": duty.id })).collect();
        Self {
            decision: outcome.decision.to_string(),
            block: block.to_string(),
            rule: outcome.rule.as_ref().map(ToString::to_string),
            obligations: duties(&outcome.obligations),
            advice: duties(&outcome.advice),
            clauses: outcome.clauses.clone(),
            warnings,
        }
    }
}

impl Display for Evaluated {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.decision)?;
        if let Some(rule) = &self.rule {
            writeln!(f, "  by {rule} of `{}`", self.block)?;
        }
        self.clauses
            .iter()
            .try_for_each(|clause| writeln!(f, "  {clause}"))?;
        let obligations = self.obligations.iter().map(|duty| ("obligation", duty));
        let mut duties = obligations.chain(self.advice.iter().map(|duty| ("advice", duty)));
        duties.try_for_each(|(kind, duty)| writeln!(f, "  {kind} {}", duty["id"]))
    }
}

impl Report for Evaluated {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
