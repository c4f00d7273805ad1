//! Reading a schema's files, and compiling them.

mod compile;
mod expansion;
mod files;
mod gather;

pub(super) use self::compile::compile;
pub(in crate::views) use self::gather::gather;
