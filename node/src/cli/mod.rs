//! The command line of `phera-node`.

mod access;
mod acting;
mod args;
mod asking;
mod cat;
mod client;
mod get;
mod input;
mod ls;
mod operating;
mod policy;
mod preview;
mod progress;
mod publish;
mod reading;
mod run;
mod schemas;
mod share;
mod source;

pub(crate) use self::run::main;
