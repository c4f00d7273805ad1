//! What the supernode's commands print, as JSON and as text.

mod audit;
mod cards;
mod profile;
mod repairs;
mod replies;
mod walls;

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

pub(crate) use phera_net::terminal::Done;
use phera_net::terminal::{Report, count, list, pairs, table};
use phera_net::web::Links;
use phera_wire::{
    Identity, Key, Label, MemberName, Profile, ReleaseInfo, Ticket, TicketKind, Time, Trust,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use self::audit::*;
pub(crate) use self::cards::*;
pub(crate) use self::profile::*;
pub(crate) use self::repairs::*;
pub(crate) use self::replies::*;
pub(crate) use self::walls::*;

/// The report of a change that has been spread to all but the `unreached`.
pub(crate) fn done(done: String, unreached: Vec<MemberName>) -> Done {
    Done {
        done,
        version: None,
        unreached,
    }
}

#[derive(Serialize)]
pub(crate) struct Joined {
    pub(crate) member: MemberName,
    pub(crate) network: Label,
    pub(crate) fingerprint: String,
    pub(crate) addresses: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) root_key: Option<String>,
}

impl Display for Joined {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} is a supernode of {}, at {}",
            self.member,
            self.network,
            list(&self.addresses)
        )?;
        if let Some(path) = &self.root_key {
            writeln!(
                f,
                "The root key is {path}. Back it up; no daemon needs it, so it can be kept offline."
            )?;
        }
        write!(f, "Next: phera-supernode run --detach")
    }
}

impl Report for Joined {}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Invited {
    pub(crate) ticket: String,
    pub(crate) member: MemberName,
    pub(crate) expires: String,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn ticket(trust: &Trust, sponsor: Key, kind: TicketKind, secret: &Identity) -> String {
    let ticket = Ticket {
        kind,
        network: trust.network(),
        sponsor,
        addresses: trust.addresses(sponsor).to_vec(),
        secret: secret.secret(),
    };
    ticket.to_string()
}

impl Display for Invited {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.ticket)
    }
}

impl Report for Invited {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Amended {
    #[serde(flatten)]
    pub(crate) done: Done,
    /// What in the change looks like a slip.
    #[serde(default)]
    pub(crate) warnings: Vec<String>,
}

impl Display for Amended {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.done.fmt(f)
    }
}

impl Report for Amended {
    fn warnings(&self) -> Vec<String> {
        [self.warnings.clone(), self.done.warnings()].concat()
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Status {
    pub(crate) member: MemberName,
    pub(crate) network: Option<Label>,
    pub(crate) fingerprint: String,
    pub(crate) pid: u32,
    #[serde(default = "first_release")]
    pub(crate) release: String,
    #[serde(default)]
    pub(crate) features: BTreeSet<String>,
    pub(crate) addresses: Vec<String>,
    pub(crate) nodes: usize,
    pub(crate) items: usize,
    pub(crate) items_under_repair: usize,
    pub(crate) policy_version: u64,
    pub(crate) queries: Queries,
    pub(crate) supernodes: Vec<SupernodeRow>,
    pub(crate) warnings: Vec<String>,
    #[serde(flatten)]
    pub(crate) links: Links,
}

/// A daemon that names no release is still running the first one.
fn first_release() -> String {
    ReleaseInfo::first().version().into()
}

/// Queries since the daemon started, by how they arrived.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Queries {
    pub(crate) from_nodes: u64,
    pub(crate) by_gossip: u64,
    pub(crate) by_request: u64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct SupernodeRow {
    pub(crate) member: MemberName,
    pub(crate) key: String,
    pub(crate) status: String,
    pub(crate) cause: Option<String>,
    /// Null if no supernode of 0.2.0 or later has met it.
    pub(crate) release: Option<String>,
    pub(crate) voter: bool,
    pub(crate) vouches_for: Vec<Label>,
    pub(crate) expires: String,
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} is a supernode of {}, at {}",
            self.member,
            list(&self.network),
            list(&self.addresses)
        )?;
        let (nodes, items) = (count(self.nodes, "node"), count(self.items, "item"));
        writeln!(
            f,
            "{nodes} attached, {items} indexed, {} under repair",
            self.items_under_repair
        )?;
        match self.features.is_empty() {
            true => writeln!(f, "release  {}", self.release)?,
            false => writeln!(
                f,
                "release  {}, with {}",
                self.release,
                list(&self.features)
            )?,
        }
        if let (Some(web), Some(metrics)) = (&self.links.web, &self.links.metrics) {
            writeln!(f, "console  {web}\nmetrics  {metrics}")?;
        }
        writeln!(f)?;
        let rows = self.supernodes.iter().map(|row| {
            let status = row.cause.as_ref().map_or(row.status.clone(), |cause| {
                format!("{} ({cause})", row.status)
            });
            let voter = if row.voter { "yes" } else { "no" };
            [
                row.member.to_string(),
                voter.into(),
                list(&row.vouches_for),
                row.expires.clone(),
                list(&row.release),
                status,
            ]
        });
        table(
            f,
            [
                "SUPERNODE",
                "VOTER",
                "VOUCHES FOR",
                "CERTIFIED UNTIL",
                "RELEASE",
                "STATUS",
            ],
            rows,
        )
    }
}

impl Report for Status {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Members {
    pub(crate) members: Vec<MemberRow>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct MemberRow {
    pub(crate) member: MemberName,
    pub(crate) status: String,
    pub(crate) key: Option<String>,
    pub(crate) supernode: Option<MemberName>,
    /// The supernode that signed its credential.
    pub(crate) issuer: Option<MemberName>,
    pub(crate) attrs: serde_json::Value,
    pub(crate) roles: Vec<Label>,
    /// Those, with the roles that rules assign and all that they inherit.
    pub(crate) holds: Vec<String>,
    /// Null if no supernode of 0.2.0 or later has met it.
    pub(crate) release: Option<String>,
    #[serde(default)]
    pub(crate) features: BTreeSet<String>,
    pub(crate) expires: String,
}

impl MemberRow {
    pub(crate) fn new(profile: &Profile, status: &str, expires: Time) -> Self {
        Self {
            member: profile.name.clone(),
            status: status.into(),
            key: None,
            supernode: None,
            issuer: None,
            attrs: profile.attrs.to_json(),
            roles: profile.roles.iter().cloned().collect(),
            holds: Vec::new(),
            release: None,
            features: BTreeSet::new(),
            expires: expires.to_string(),
        }
    }
}

impl Display for Members {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.members.is_empty() {
            return f.write_str(
                "No members yet. `phera-supernode invite NAME` makes a ticket for one.",
            );
        }
        let rows = self.members.iter().map(|row| {
            [
                row.member.to_string(),
                row.status.clone(),
                list(&row.supernode),
                list(&row.release),
                list(&row.roles),
                pairs(&row.attrs),
            ]
        });
        table(
            f,
            [
                "MEMBER",
                "STATUS",
                "SUPERNODE",
                "RELEASE",
                "ROLES",
                "ATTRIBUTES",
            ],
            rows,
        )
    }
}

impl Report for Members {}

/// A new network policy that is in force.
#[derive(Serialize)]
pub(crate) struct PolicySet {
    #[serde(flatten)]
    pub(crate) done: Done,
    /// The nodes that are known to lack a feature that it needs.
    pub(crate) needs_upgrade: Vec<MemberName>,
}

impl Display for PolicySet {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.done.fmt(f)
    }
}

impl Report for PolicySet {
    fn warnings(&self) -> Vec<String> {
        let mut warnings = self.done.warnings();
        if !self.needs_upgrade.is_empty() {
            warnings.push(format!(
                "{} cannot read this policy, and will refuse to serve until upgraded",
                list(&self.needs_upgrade)
            ));
        }
        warnings
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct LedgerReport {
    pub(crate) leader: String,
    pub(crate) voters: Vec<String>,
    pub(crate) rows: u64,
    pub(crate) log_entries: u64,
}

impl Display for LedgerReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "leader  {}\nvoters  {}", self.leader, list(&self.voters))?;
        write!(
            f,
            "holds   {}, and {} in its log",
            count(self.rows, "row"),
            count(self.log_entries, "change")
        )
    }
}

impl Report for LedgerReport {
    fn warnings(&self) -> Vec<String> {
        let even = "an even number of voters survives no more losses than one fewer would; use one, three or five";
        Vec::from_iter(self.voters.len().is_multiple_of(2).then(|| even.to_owned()))
    }
}
