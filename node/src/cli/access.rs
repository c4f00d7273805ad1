//! `access`.

use clap::Args;
use phera_wire::Result;

use super::client::Client;
use crate::reports::{ItemAccess, MemberAccess};
use crate::service::control::Command;

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct AccessArgs {
    /// One of your items
    item: Option<String>,
    /// List which of your items this member can reach, or with @ORG anyone of that organisation
    #[arg(long, value_name = "WHO")]
    member: Option<String>,
}

pub(super) fn run(client: &Client<'_>, AccessArgs { item, member }: AccessArgs) -> Result<u8> {
    match member {
        Some(member) => client.show::<MemberAccess>(Command::MemberAccess(member)),
        None => client.show::<ItemAccess>(Command::ItemAccess(item.unwrap_or_default())),
    }
}
