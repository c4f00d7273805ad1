//! Benchmarks. Each measures phera and its baselines in one run, since only ratios carry over.

mod grants;
mod policy;
mod reader;

use phera_net::terminal::{Globals, Report};
use phera_wire::Result;

use crate::scenario::{INTERRUPTED, on_temporary_testnet};

#[derive(clap::Subcommand)]
pub(crate) enum Bench {
    /// One request against thousands of policies, under each strategy
    #[command(after_help = "Example: phera-testnet bench policy --json")]
    Policy(policy::PolicyArgs),
    /// Metered grants beside unmetered ones, with three voters and many clients
    #[command(after_help = "Example: phera-testnet bench grants --clients 96")]
    Grants(grants::GrantsArgs),
}

impl Report for policy::Report {}
impl Report for grants::Report {}

impl Bench {
    pub(crate) fn run(&self, globals: &Globals) -> Result<u8> {
        match self {
            Self::Policy(args) => globals.show(&policy::run(args)),
            Self::Grants(args) => on_temporary_testnet(|net| grants::run(net, args))?
                .map_or(Ok(INTERRUPTED), |report| globals.show(&report)),
        }
    }
}
