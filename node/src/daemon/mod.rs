//! The running node. This module builds the parts, owns their tasks and routes peers' requests to
//! them, and does nothing else.

mod lifecycle;
mod router;
#[cfg(test)]
mod tests;
mod wiring;

pub(crate) use self::lifecycle::Daemon;
