//! The options of every command that reads an item.

use std::path::PathBuf;

use clap::Args;
use phera_wire::Result;

use super::acting::{ActingArgs, acting_as};
use super::input::{composed, rate};
use crate::service::{GetRequest, OfflineHost};

#[derive(Args)]
pub(super) struct ReadingArgs {
    /// The version to read [default: the newest]
    #[arg(long, value_name = "N", requires = "item")]
    version: Option<u64>,
    /// Only this file or folder inside a folder item; ITEM/PATH does too, unless an item has that name
    #[arg(long, value_name = "PATH", requires = "item")]
    pub(super) path: Option<PathBuf>,
    /// Accept the terms of this name, with your signature; `terms ITEM` shows them
    #[arg(long, value_name = "TERMS", requires = "item")]
    accept: Vec<String>,
    /// The most to fetch a second, such as 2MB
    #[arg(long, value_name = "SIZE", value_parser = rate, requires = "item")]
    limit_rate: Option<u64>,
    #[command(flatten)]
    acting: ActingArgs,
    /// Ask this offline host directly; `phera-node offline` there prints its address
    #[arg(long, value_name = "ADDRESS", requires = "item")]
    from: Option<OfflineHost>,
}

impl ReadingArgs {
    pub(super) fn request(self, item: String) -> Result<GetRequest> {
        Ok(GetRequest {
            item,
            version: self.version,
            inner: self.path.map(Into::into),
            accept: self.accept.iter().map(|name| composed(name)).collect(),
            bytes_a_second: self.limit_rate,
            acting_as: acting_as(self.acting)?,
            from: self.from,
            expect: None,
        })
    }
}
