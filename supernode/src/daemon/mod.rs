//! The running supernode. It builds the parts, owns their tasks, and routes to them.

mod changes;
mod command;
mod commands;
mod effects;
mod parts;
mod requests;
mod start;
mod status;

pub(crate) use self::command::Command;
pub(crate) use self::parts::Daemon;
