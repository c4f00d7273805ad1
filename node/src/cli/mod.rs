//! The command line of `phera-node`.

mod args;
mod client;
mod documents;
mod input;
mod operating;
mod policy;
mod run;
mod transfers;

pub(crate) use self::run::main;
