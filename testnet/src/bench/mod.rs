//! Benchmarks. Each measures phera and its baselines in one run, since only ratios hold on other
//! machines.

mod audit;
mod catalogue;
mod gets;
mod grants;
mod network;
mod overload;
mod policy;
mod reader;
mod routing;
mod samples;
mod scale;
mod search;
mod transfer;
mod views;

use phera_net::terminal::{Globals, Report};
use phera_wire::Result;

use self::transfer::reading;
use crate::Testnet;
use crate::scenario::{INTERRUPTED, on_temporary_testnet};

#[derive(clap::Subcommand)]
pub(crate) enum Bench {
    /// One request against thousands of policies, under each strategy
    #[command(after_help = "Example: phera-testnet bench policy --json")]
    Policy(policy::PolicyArgs),
    /// Another member's gets and the daemons' memory, while one member floods
    #[command(after_help = "Example: phera-testnet bench overload --seconds 30")]
    Overload(overload::OverloadArgs),
    /// Searches and grants at a supernode with a million entries, beside empty requests
    #[command(after_help = "Example: phera-testnet bench search --nodes 1000 --entries 50")]
    Search(search::SearchArgs),
    /// Latency and completeness among hundreds of processes, as nodes come and go
    #[command(after_help = "Example: phera-testnet bench scale --nodes 40 --supernodes 4")]
    Scale(scale::ScaleArgs),
    /// The messages that a search takes in a simulated network, beside flooding it
    #[command(after_help = "Example: phera-testnet bench routing --nodes 10000 --seed 7")]
    Routing(routing::RoutingArgs),
    /// Metered grants beside unmetered ones, with three voters and many clients
    #[command(after_help = "Example: phera-testnet bench grants --clients 96")]
    Grants(grants::GrantsArgs),
    /// What roles and auditing add to a small get, and the memory that reconciling takes
    #[command(after_help = "Example: phera-testnet bench audit --events 100000")]
    Audit(audit::AuditArgs),
    /// Making a view beside xmllint, and repeating one beside a plain get
    #[command(after_help = "Example: phera-testnet bench views --sizes 20")]
    Views(views::ViewsArgs),
    /// A large get beside a bare stream, scp and rsync, and the memory that it takes
    #[command(after_help = "Example: phera-testnet bench transfer --ssh")]
    Transfer(transfer::TransferArgs),
    /// `ls` of a large folder beside the system's own, and `cat` beside `get`
    #[command(after_help = "Example: phera-testnet bench reading --files 10000")]
    Reading(reading::ReadingArgs),
    /// Gets and the ledger over slow, far and moving lines, beside plain TCP; it needs root
    #[command(after_help = "Example: phera-testnet bench network --only slow,moves")]
    Network(network::NetworkArgs),
}

impl Report for policy::PolicyReport {}
impl Report for overload::OverloadReport {}
impl Report for search::SearchReport {}
impl Report for scale::ScaleReport {}
impl Report for routing::RoutingReport {}
impl Report for grants::GrantsReport {}
impl Report for audit::AuditReport {}
impl Report for views::ViewsReport {}
impl Report for network::NetworkReport {}
impl Report for reading::ReadingReport {}
impl Report for transfer::TransferReport {}

impl Bench {
    pub(crate) fn run(&self, globals: &Globals) -> Result<u8> {
        match self {
            Self::Policy(args) => globals.show(&policy::run(args)),
            Self::Overload(args) => on_testnet(globals, |net| overload::run(net, args)),
            Self::Search(args) => on_testnet(globals, |net| search::run(net, args)),
            Self::Scale(args) => on_testnet(globals, |net| scale::run(net, args)),
            Self::Routing(args) => globals.show(&routing::run(args)?),
            Self::Grants(args) => on_testnet(globals, |net| grants::run(net, args)),
            Self::Audit(args) => on_testnet(globals, |net| audit::run(net, args)),
            Self::Views(args) => on_testnet(globals, |net| views::run(net, args)),
            Self::Transfer(args) => on_testnet(globals, |net| transfer::run(net, args)),
            Self::Reading(args) => on_testnet(globals, |net| reading::run(net, args)),
            Self::Network(args) => {
                network::run(args)?.map_or(Ok(INTERRUPTED), |it| globals.show(&it))
            }
        }
    }
}

fn on_testnet<R: Report>(globals: &Globals, run: impl FnOnce(&Testnet) -> Result<R>) -> Result<u8> {
    on_temporary_testnet(run)?.map_or(Ok(INTERRUPTED), |report| globals.show(&report))
}
