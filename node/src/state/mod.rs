//! What the node knows, and how that changes. Nothing here uses the network.
//!
//! [`State`] is the data. [`SharedState`] guards it, and saves each change before applying it.

mod bases;
mod capacity;
mod contact;
#[cfg(test)]
pub(crate) mod fixture;
mod holdings;
mod node;
mod notices;
mod origins;
mod pinned;
mod records;
mod retention;
mod rollback;
mod shared;
mod signal;
mod signer;
pub(crate) mod tables;
#[cfg(test)]
mod tests;

pub(crate) use self::bases::BaseVersions;
pub(crate) use self::capacity::{Capacity, Reservation};
pub(crate) use self::holdings::Row;
pub(crate) use self::node::{OwnTable, State};
pub(crate) use self::notices::NoticeApplier;
pub(crate) use self::origins::Origins;
pub(crate) use self::records::{ITEM_BLOCKS, Records};
pub(crate) use self::rollback::{Recalled, close_record, closed_items};
pub(crate) use self::shared::{Edit, SharedState};
pub(crate) use self::signer::Signer;
