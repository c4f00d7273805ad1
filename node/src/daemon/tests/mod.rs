//! Whole nodes in this process, used through the typed service alone.

mod network;
mod releases;
mod transfers;
