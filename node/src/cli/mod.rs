//! The command line of `phera-node`.

mod acting;
mod args;
mod asking;
mod client;
mod input;
mod operating;
mod policy;
mod preview;
mod run;
mod schemas;
mod transfers;

pub(crate) use self::run::main;
