//! The command line of `phera-node`.

mod access;
mod acting;
mod args;
mod asking;
mod client;
mod get;
mod input;
mod operating;
mod policy;
mod preview;
mod progress;
mod publish;
mod run;
mod schemas;
mod share;
mod source;

pub(crate) use self::run::main;
