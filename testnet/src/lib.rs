//! Local phera networks of real processes on loopback: a launcher, scenarios and benchmarks.
//!
//! The executable holds both daemons, and becomes one when it is run under that daemon's name. So
//! it works when it is the only one installed.

mod bench;
mod chaos;
mod cli;
mod launch;
pub mod library;
mod member;
mod release;
mod scenario;
mod testnet;
mod topology;
mod wan;

pub use cli::main;
pub use member::{Member, Output, Running};
pub use release::Release;
pub use testnet::{Testnet, wait_for};
pub use topology::Topology;
pub use wan::{Line, Wan};
