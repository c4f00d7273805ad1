//! The other supernodes: which are up, and keeping their notice logs and this one in step.

mod broadcast;
pub(crate) mod checks;
mod freshness;
mod links;
mod sync;
#[cfg(test)]
mod tests;

pub(crate) use self::broadcast::Broadcaster;
pub(crate) use self::freshness::Freshness;
pub(crate) use self::links::{Link, LinkStatus, Links};
pub(crate) use self::sync::Peers;
