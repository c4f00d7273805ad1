//! Reports on who is in the network, and who can reach an item.

use schemars::JsonSchema;
use serde::Serialize;

#[derive(Serialize, JsonSchema)]
pub(crate) struct FoundMembers {
    pub(crate) members: Vec<String>,
    pub(crate) organisations: Vec<String>,
    /// False if more names match than are given, or if no supernode could list them.
    pub(crate) complete: bool,
    pub(crate) warnings: Vec<String>,
}
