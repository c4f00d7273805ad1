//! Benchmarks. Each measures phera and its baselines in one run, since only ratios carry over.

mod policy;

use phera_net::terminal::{Globals, Report};
use phera_wire::Result;

#[derive(clap::Subcommand)]
pub(crate) enum Bench {
    /// One request against thousands of policies, under each strategy
    #[command(after_help = "Example: phera-testnet bench policy --json")]
    Policy(policy::PolicyArgs),
}

impl Report for policy::Report {}

impl Bench {
    pub(crate) fn run(&self, globals: &Globals) -> Result<u8> {
        match self {
            Self::Policy(args) => globals.show(&policy::run(args)),
        }
    }
}
