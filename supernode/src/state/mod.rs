//! All that a supernode knows about the network and about its own nodes.
//!
//! [`State`] is plain data. Its methods take the time as an argument and do no I/O, and only this
//! module can change its fields. [`SharedState`] puts it behind a lock and saves it.
//!
//! | File | Holds |
//! | --- | --- |
//! | `notice_log` | The signed notices that all supernodes share, in the order they arrived |
//! | `notices` | Which notices are accepted, what each changes, and who may read them |
//! | `nodes`, `directory` | The nodes attached here |
//! | `holdings` | What those nodes announce that they hold |
//! | `content_manager` | The index from words and names to items and their hosts |
//! | `file_names` | Which node may send the names of a folder's files |
//! | `policy_manager` | The index from a request to the items and hosts that permit it |
//! | `releases` | Which release each member runs |
//! | `replica_reports`, `reach` | Which hosts elsewhere hold an item, and whom a change has not reached |
//! | `recall`, `forks` | What a node or this supernode has forgotten in a restore |
//! | `invitations` | Tickets that this supernode has issued |
//! | `tables`, `load` | The database's rows, and reading them back |

mod acceptance;
pub(crate) mod content_manager;
mod directory;
mod file_names;
#[cfg(test)]
pub(crate) mod fixture;
mod forks;
mod holdings;
mod invitations;
mod load;
mod model;
mod nodes;
mod notice_log;
mod notices;
mod people;
pub(crate) mod policy_manager;
mod reach;
mod recall;
mod releases;
mod replica_reports;
mod shared;
mod signer;
mod slab;
pub(crate) mod tables;
#[cfg(test)]
mod tests;

pub(crate) use self::invitations::{Invitation, InviteTerms};
pub(crate) use self::load::load;
pub(crate) use self::model::{Effect, NodeLimits, State, no_such_member};
pub(crate) use self::nodes::{FailedCopy, Node, NodeId};
pub(crate) use self::people::Tenure;
pub(crate) use self::shared::{EffectHandler, SharedState};
pub(crate) use self::signer::Signer;
