//! The node's HTTP API and page.

mod files;
mod frontend;
mod held;
mod policy;
mod routes;
mod site;

pub(crate) use self::frontend::Frontend;
