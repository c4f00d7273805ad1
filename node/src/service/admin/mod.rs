//! What is done to a node's folder with no need of its daemon: `join`, `doctor`, `backup`,
//! `restore` and `rekey`.

mod backup;
mod doctor;
mod join;
mod rekey;
mod sponsor;

pub(crate) use self::backup::{backup, restore};
pub(crate) use self::doctor::doctor;
pub(crate) use self::join::join;
pub(crate) use self::rekey::rekey;
