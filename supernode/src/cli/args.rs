//! The arguments of `phera-supernode`.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use phera_net::Period;
use phera_net::daemon::RunArgs;
use phera_net::operating::manual::Manual;
use phera_net::terminal::{CommandGroup, Globals};
use phera_wire::{Label, Scope, Vouching};

use super::audit::Audit;
use super::cards::{CardArgs, Switch};
use super::import::Import;
use super::operating::Operating;
use super::setup::Reach;

#[rustfmt::skip]
pub(super) const GROUPS: &[CommandGroup] = &[
    ("Run this supernode", &["init", "join", "run", "stop", "status", "doctor"]),
    ("Manage members", &["invite", "import", "members", "amend", "card", "revoke"]),
    ("Govern the network", &["policy", "switch", "certify", "retire"]),
    ("See what happens", &["audit", "walls", "repairs", "ledger"]),
    ("Keep it safe", &["backup", "restore", "root-key"]),
];

/// A phera supernode: it enrols members, indexes their items and decides their requests
#[derive(Parser)]
#[command(name = "phera-supernode", bin_name = "phera-supernode", version)]
#[command(after_help = "Example: phera-supernode init --network consortium --org unimi")]
pub(super) struct Cli {
    #[command(flatten)]
    pub(super) globals: Globals,
    /// The network's root key, for the commands that need it [default: DIR/root.key]
    #[arg(long, global = true, env = "PHERA_ROOT_KEY", value_name = "FILE")]
    pub(super) root_key: Option<PathBuf>,
    #[command(subcommand)]
    pub(super) command: Subcommands,
}

#[derive(Subcommand)]
pub(super) enum Subcommands {
    /// Found a network, with this folder as its first supernode
    #[command(after_help = "Example: phera-supernode init --network consortium --org unimi")]
    Init {
        /// What to call the network
        #[arg(long, value_name = "NAME")]
        network: Label,
        /// The organisation that runs this supernode
        #[arg(long)]
        org: Label,
        /// What to call this supernode
        #[arg(long, default_value = "sn1")]
        name: Label,
        #[command(flatten)]
        reach: Reach,
    },
    /// Join a network as a further supernode
    #[command(
        after_help = "Example: phera-supernode join phera1... --listen /ip4/0.0.0.0/tcp/4710"
    )]
    Join {
        /// What `invite --supernode` printed, or - to read it from standard input
        ticket: String,
        #[command(flatten)]
        reach: Reach,
    },
    /// Run the daemon
    #[command(after_help = "Example: phera-supernode run --detach")]
    Run(RunArgs),
    /// Stop the daemon
    #[command(after_help = "Example: phera-supernode stop")]
    Stop,
    /// Show this supernode and the others
    #[command(after_help = "Example: phera-supernode status --json")]
    Status,
    /// List the network's nodes, and unused invitations
    #[command(after_help = "Example: phera-supernode members")]
    Members,
    /// Show the ledger's leader and voters
    #[command(after_help = "Example: phera-supernode ledger")]
    Ledger,
    /// Show the Chinese walls around subjects and datasets
    #[command(after_help = "Example: phera-supernode walls --matrix")]
    Walls {
        /// Show them as matrices of 1, 0 and -1
        #[arg(long)]
        matrix: bool,
    },
    /// Print a single-use, expiring ticket for a node or a supernode
    #[command(after_help = "Examples:
  phera-supernode invite alice --attr country=IT --role researcher
  phera-supernode invite sn2 --supernode --org vu --voter")]
    Invite(Invite),
    /// Change a member's attributes or roles
    #[command(
        after_help = "Example: phera-supernode amend alice@unimi --attr country=NL --drop-role guest"
    )]
    Amend(Amend),
    /// Invite and amend members from a CSV file: all of them, or none
    #[command(after_help = "Example: phera-supernode import staff.csv --dry-run")]
    Import(Import),
    /// Make, lend and take back cards
    #[command(
        subcommand,
        after_help = "Example: phera-supernode card lend spare-1 --to alice"
    )]
    Card(CardArgs),
    /// List the network policy's switches, or throw one
    #[command(after_help = "Example: phera-supernode switch incident on")]
    Switch(Switch),
    /// Show, export, verify and reconcile the audit trail
    #[command(after_help = "Examples:
  phera-supernode audit --member alice --since 24h
  phera-supernode audit --format csv -o audit.csv")]
    Audit(Audit),
    /// Expel a node; or, with the root key, a supernode and every credential that it issued
    #[command(after_help = "Example: phera-supernode revoke alice@unimi")]
    Revoke { member: String },
    /// Take a supernode out of service, keeping its members; needs the root key
    #[command(after_help = "Example: phera-supernode retire sn2@vu")]
    Retire { supernode: String },
    /// Renew a supernode's certificate, or change what it may vouch for; needs the root key
    #[command(after_help = "Example: phera-supernode certify sn1@unimi --vouch-for clinic")]
    Certify(Certify),
    /// The network policy
    #[command(
        subcommand,
        after_help = "Example: phera-supernode policy set network.policy"
    )]
    Policy(PolicyCommand),
    #[command(flatten)]
    Operating(Operating),
    #[command(flatten)]
    Manual(Manual),
}

#[derive(Args)]
pub(super) struct Invite {
    /// The new member's name
    pub(super) name: String,
    /// Its organisation [default: this supernode's]
    #[arg(long)]
    pub(super) org: Option<Label>,
    /// An attribute to vouch for; repeating a key gives a set
    #[arg(long = "attr", value_name = "K=V", conflicts_with = "supernode")]
    pub(super) attrs: Vec<String>,
    /// A role to vouch for
    #[arg(long = "role", value_name = "R", conflicts_with = "supernode")]
    pub(super) roles: Vec<Label>,
    /// How long the ticket can be used, such as 12h [default: the `ticket_life` setting]
    #[arg(long, value_name = "TIME")]
    pub(super) expires: Option<Period>,
    /// Invite a supernode; needs the root key
    #[arg(long, requires = "org")]
    pub(super) supernode: bool,
    /// Make the supernode one of the voters
    #[arg(long, requires = "supernode")]
    pub(super) voter: bool,
    #[command(flatten)]
    pub(super) limits: Limits,
}

#[derive(Args)]
pub(super) struct Amend {
    pub(super) member: String,
    /// An attribute to set; repeating a key gives a set
    #[arg(long = "attr", value_name = "K=V", required_unless_present_any = ["unset", "roles", "drop_roles"])]
    pub(super) attrs: Vec<String>,
    /// An attribute to remove
    #[arg(long, value_name = "K")]
    pub(super) unset: Vec<String>,
    /// A role to add
    #[arg(long = "role", value_name = "R")]
    pub(super) roles: Vec<Label>,
    /// A role to remove
    #[arg(long = "drop-role", value_name = "R")]
    pub(super) drop_roles: Vec<Label>,
}

#[derive(Args)]
pub(super) struct Certify {
    pub(super) supernode: String,
    /// Stop it vouching for an organisation, whose members and cards another supernode takes over
    #[arg(long, value_name = "ORG")]
    pub(super) drop_org: Vec<Label>,
    /// Void the credentials and cards that it gave there instead
    #[arg(long, requires = "drop_org")]
    pub(super) cut_off: bool,
    /// Make it one of the voters
    #[arg(long, conflicts_with = "no_voter")]
    pub(super) voter: bool,
    /// Make it no longer a voter
    #[arg(long)]
    pub(super) no_voter: bool,
    #[command(flatten)]
    pub(super) limits: Limits,
}

/// The terms of a supernode's certificate.
#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "A supernode's certificate")]
pub(super) struct Limits {
    /// A further organisation that it may vouch for
    #[arg(long, value_name = "ORG")]
    vouch_for: Vec<Label>,
    /// The only attributes that it may vouch for; * lifts the limit
    #[arg(long, value_name = "K,...", value_delimiter = ',', num_args = 0..=1)]
    only_attrs: Option<Vec<String>>,
    /// The only roles that it may vouch for; * lifts the limit
    #[arg(long, value_name = "R,...", value_delimiter = ',', num_args = 0..=1)]
    only_roles: Option<Vec<String>>,
    /// The switches that it may throw without the root key; with no name, none
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', num_args = 0..=1)]
    switch: Option<Vec<String>>,
    /// How long the certificate lasts [default: 365d]
    #[arg(long, value_name = "TIME")]
    pub(super) valid_for: Option<Period>,
}

impl Limits {
    pub(super) fn apply(&self, vouching: &mut Vouching) {
        vouching.orgs.extend(self.vouch_for.iter().cloned());
        if let Some(names) = &self.switch {
            vouching.switches = names
                .iter()
                .map(|it| phera_policy::nfc(it).into())
                .collect();
        }
        for (scope, only) in [
            (&mut vouching.attributes, &self.only_attrs),
            (&mut vouching.roles, &self.only_roles),
        ] {
            match only.as_deref() {
                None => {}
                Some([all]) if all == "*" => *scope = Scope::Any,
                Some(names) => {
                    *scope = Scope::Only(
                        names
                            .iter()
                            .map(|name| phera_policy::nfc(name).into())
                            .collect(),
                    )
                }
            }
        }
    }
}

#[derive(Subcommand)]
pub(super) enum PolicyCommand {
    /// Sign a new network policy and put it in force; needs the root key
    #[command(after_help = "Example: phera-supernode policy set network.policy")]
    Set { file: PathBuf },
}
