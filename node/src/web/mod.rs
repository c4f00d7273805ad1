//! The node's HTTP API and page.

mod access;
mod files;
mod folder_upload;
mod frontend;
mod held;
mod policy;
mod reading;
mod routes;
mod shares;
mod site;

pub(crate) use self::frontend::Frontend;
