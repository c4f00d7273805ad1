//! The arguments of `phera-node`.

use clap::{Args, Parser, Subcommand};
use phera_net::daemon::RunArgs;
use phera_net::operating::manual::Manual;
use phera_net::terminal::{CommandGroup, Globals};
use phera_net::trail::Selection;
use phera_wire::ItemName;

use super::access::AccessArgs;
use super::acting::{ActingArgs, CardArgs};
use super::cat::CatArgs;
use super::get::GetArgs;
use super::ls::LsArgs;
use super::operating::Operating;
use super::policy::PolicyCommand;
use super::preview::PreviewArgs;
use super::publish::{PublishArgs, PutArgs};
use super::schemas::SchemaCommand;
use super::share::{ShareArgs, Whom};
use crate::service::DEFAULT_SEARCH_LIMIT;

#[rustfmt::skip]
pub(super) const GROUPS: &[CommandGroup] = &[
    ("Share your files", &["publish", "share", "unshare", "access", "place", "remove", "audit"]),
    ("Find, read and write", &["search", "ls", "cat", "get", "put", "versions"]),
    ("When you are refused", &["explain", "terms", "usage", "confirm"]),
    ("Set finer rules", &["policy", "preview", "schema", "adjust"]),
    ("Run this node", &["join", "run", "stop", "status", "doctor", "reconnect", "offline"]),
    ("Keep it safe", &["backup", "restore", "rekey", "scrub"]),
];

/// A phera node: publish, find, fetch and host data, each party on its own terms
#[derive(Parser)]
#[command(name = "phera-node", bin_name = "phera-node", version)]
#[command(after_help = "Examples:
  phera-node publish survey
  phera-node share survey bob@vu
  phera-node get alice@unimi/survey")]
pub(super) struct Cli {
    #[command(flatten)]
    pub(super) globals: Globals,
    /// Write a plain line of progress every few seconds, also with no terminal
    #[arg(long, global = true)]
    pub(super) progress: bool,
    #[command(subcommand)]
    pub(super) command: Subcommands,
}

#[derive(Subcommand)]
pub(super) enum Subcommands {
    /// Join a network with a ticket from one of its supernodes
    #[command(after_help = "Example: phera-node join phera1...")]
    Join {
        /// What `phera-supernode invite` printed, or - to read it from standard input
        ticket: String,
        /// Where to listen, such as /ip4/0.0.0.0/tcp/4711 [default: any free port]
        #[arg(long, value_name = "MULTIADDR")]
        listen: Vec<String>,
        /// Where others reach it, if that differs, such as /dns/lab.example.org/tcp/4711
        #[arg(long, value_name = "MULTIADDR")]
        advertise: Vec<String>,
        /// Make every connection through this HTTP proxy, such as http://proxy.example:3128
        #[arg(long, value_name = "URL")]
        proxy: Option<String>,
    },
    /// Run the daemon
    #[command(after_help = "Example: phera-node run --detach")]
    Run(RunArgs),
    /// Stop the daemon
    #[command(after_help = "Example: phera-node stop")]
    Stop,
    /// Try the supernodes again now, and at a new address if one has moved
    #[command(after_help = "Example: phera-node reconnect /dns/sn.example.org/tcp/4710")]
    Reconnect {
        /// Where a supernode is now, as `phera-supernode status` shows it; it is remembered
        address: Option<String>,
    },
    /// Show this node, or an item's replicas
    #[command(after_help = "Example: phera-node status alice@unimi/reports/q3.csv")]
    Status { item: Option<String> },
    /// Publish a file or folder; under a name that exists, as its next version
    #[command(
        after_help = "Example: phera-node publish q3.csv --name reports/q3.csv --attr year=2026 --policy partners.policy"
    )]
    Publish(PublishArgs),
    /// Let members or whole organisations read one of your items
    #[command(after_help = "Examples:
  phera-node share survey bob@vu
  phera-node share survey @vu --role nurse --until 2027-03-31")]
    Share(ShareArgs),
    /// Take back what `share` gave, and say if another rule still lets them in
    #[command(after_help = "Example: phera-node unshare survey bob@vu")]
    Unshare(Whom),
    /// Find the items that you may see
    #[command(
        after_help = "Example: phera-node search report --where 'year >= 2025 and owner.org == \"unimi\"'"
    )]
    Search(SearchArgs),
    /// Fetch an item, or a path inside a folder item; an interrupted get resumes
    #[command(after_help = "Example: phera-node get alice@unimi/reports/q3.csv -o q3.csv")]
    Get(GetArgs),
    /// Write the next version of an item whose `access` lets you put
    #[command(after_help = "Example: phera-node put alice@unimi/notes.md notes.md")]
    Put(PutArgs),
    /// Have the network keep replicas of one of your items
    #[command(
        after_help = "Example: phera-node place reports/q3.csv --replicas 2 --spread country --dry-run"
    )]
    Place(PlaceArgs),
    /// List what is inside a folder item, or else the items that this node has
    #[command(after_help = "Example: phera-node ls alice@unimi/trial/results -R")]
    Ls(LsArgs),
    /// Write a file, or a range of it, to standard output without saving it
    #[command(after_help = "Example: phera-node cat alice@unimi/trial/a.csv --range 0-999")]
    Cat(CatArgs),
    /// List the versions of an item that are kept
    #[command(after_help = "Example: phera-node versions alice@unimi/reports/q3.csv")]
    Versions {
        item: String,
        #[command(flatten)]
        acting: ActingArgs,
    },
    /// Remove one of your items, here and at its replicas; or your replica of a revoked member's
    #[command(after_help = "Example: phera-node remove reports/q3.csv")]
    Remove {
        item: String,
        /// Remove only this version
        #[arg(long, value_name = "N")]
        version: Option<u64>,
    },
    /// Show who can list, get or put one of your items, and by which rule
    #[command(after_help = "Example: phera-node access reports/q3.csv")]
    Access(AccessArgs),
    /// Say which block and rule decide whether you may get an item
    #[command(after_help = "Example: phera-node explain alice@unimi/reports/q3.csv")]
    Explain {
        item: String,
        /// The version to ask about [default: the newest]
        #[arg(long, value_name = "N")]
        version: Option<u64>,
        #[command(flatten)]
        acting: ActingArgs,
    },
    /// Show your quotas, credit and wall, and the usage under your own rules
    #[command(after_help = "Example: phera-node usage --json")]
    Usage {
        #[command(flatten)]
        card: CardArgs,
    },
    /// Show the terms that must be accepted before an item is used
    #[command(after_help = "Example: phera-node terms alice@unimi/reports/q3.csv")]
    Terms {
        item: String,
        #[command(flatten)]
        acting: ActingArgs,
    },
    /// Keep up an obligation that a `keep` clause sets
    #[command(after_help = "Example: phera-node confirm attendance")]
    Confirm {
        name: String,
        #[command(flatten)]
        card: CardArgs,
    },
    /// Change a mutable attribute that one of your policies declares
    #[command(after_help = "Example: phera-node adjust credit --of bob@vu --add 100")]
    Adjust(AdjustArgs),
    /// Register XML Schemas, whose policies cover all their instances
    #[command(
        subcommand,
        after_help = "Example: phera-node schema add invoice invoice.xsd"
    )]
    Schema(SchemaCommand),
    /// Show what a given reader would get of a document, before or after it is published
    #[command(
        after_help = "Example: phera-node preview march.xml --schema invoice --as org=vu,role=auditor"
    )]
    Preview(PreviewArgs),
    /// Show who has used your items, or verify this node's own trail
    #[command(after_help = "Example: phera-node audit --item reports/q3.csv --since 7d")]
    Audit(AuditArgs),
    /// Refresh and show the table from which this host serves with no supernode in reach
    #[command(after_help = "Example: phera-node offline")]
    Offline,
    /// Check everything in the store against its hashes now
    #[command(after_help = "Example: phera-node scrub")]
    Scrub,
    /// Check, try, set and show policies
    #[command(
        subcommand,
        after_help = "Example: phera-node policy check partners.policy"
    )]
    Policy(PolicyCommand),
    #[command(flatten)]
    Operating(Operating),
    #[command(flatten)]
    Manual(Manual),
}

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(super) struct AuditArgs {
    #[command(subcommand)]
    pub(super) check: Option<AuditCheck>,
    #[command(flatten)]
    pub(super) selection: Selection,
}

#[derive(Subcommand)]
pub(super) enum AuditCheck {
    /// Look for an altered, dropped or truncated record in this node's trail
    #[command(after_help = "Example: phera-node audit verify")]
    Verify,
}

#[derive(Args)]
pub(super) struct SearchArgs {
    /// Words that the name, the attributes or an indexed file's path must all hold; 'rain*' matches beginnings
    #[arg(value_name = "WORD")]
    pub(super) words: Vec<String>,
    /// A condition on `item` and `owner`, in the policy language
    #[arg(long = "where", value_name = "CONDITION")]
    pub(super) filter: Option<String>,
    /// The most items to show
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEARCH_LIMIT)]
    pub(super) limit: u32,
    /// Start after this item, to go on from an earlier search
    #[arg(long, value_name = "ITEM")]
    pub(super) after: Option<ItemName>,
    #[command(flatten)]
    pub(super) acting: ActingArgs,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct AdjustArgs {
    pub(super) name: String,
    /// The member or the item whose attribute it is
    #[arg(long, value_name = "MEMBER|ITEM")]
    pub(super) of: String,
    /// What to add; it may be negative
    #[arg(
        long,
        value_name = "N",
        required_unless_present = "set",
        conflicts_with = "set"
    )]
    pub(super) add: Option<i64>,
    /// The new value
    #[arg(long, value_name = "N")]
    pub(super) set: Option<i64>,
}

#[derive(Args)]
pub(super) struct PlaceArgs {
    pub(super) item: String,
    /// How many copies to keep besides your own; 0 withdraws them
    #[arg(long, value_name = "N")]
    pub(super) replicas: u32,
    /// Put the replicas on hosts that all differ in this attribute
    #[arg(long, value_name = "ATTR")]
    pub(super) spread: Option<String>,
    /// A kind of reader that every host must be willing to serve, such as org=vu,role=researcher
    #[arg(long, value_name = "K=V,...")]
    pub(super) audience: Vec<String>,
    /// Show what would happen, and why other hosts are passed over
    #[arg(long)]
    pub(super) dry_run: bool,
}
