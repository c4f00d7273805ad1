//! Reading a schema's files, and compiling them.

mod catalog;
mod compile;
mod edit;
mod expansion;
mod files;
mod gather;
mod lenience;
mod missing;
mod pack;
mod patterns;

pub(in crate::views) use self::catalog::Catalogs;
pub(super) use self::compile::compile;
pub(in crate::views) use self::gather::gather;
