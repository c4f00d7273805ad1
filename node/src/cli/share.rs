//! `share` and `unshare`.

use clap::Args;
use jiff::tz::TimeZone;
use phera_policy::sharing::End;
use phera_wire::{Error, Label, Result};

use super::client::Client;
use crate::reports::{Reshared, Unshared};
use crate::service::control::Command;
use crate::service::{ShareRequest, UnshareRequest};

#[derive(Args)]
pub(super) struct Whom {
    /// One of your own items
    item: String,
    /// A member, such as bob@vu, or a whole organisation, such as @vu
    #[arg(required = true)]
    who: Vec<String>,
}

#[derive(Args)]
pub(super) struct ShareArgs {
    #[command(flatten)]
    whom: Whom,
    /// Only for those of them who hold this role
    #[arg(long, value_name = "R")]
    role: Option<Label>,
    /// Also let them write new versions
    #[arg(long)]
    put: bool,
    /// The last day, such as 2027-03-31, in your time zone; or an instant, with its offset
    #[arg(long, value_name = "DATE")]
    until: Option<String>,
}

pub(super) fn share(client: &Client<'_>, args: ShareArgs) -> Result<u8> {
    // The daemon may run in another time zone than its user.
    let end = (args.until.as_ref()).map(|text| End::parse(text, None, &TimeZone::system()));
    let end = end.transpose().map_err(Error::bad_input)?;
    client.show::<Reshared>(Command::Share(ShareRequest {
        item: args.whom.item,
        who: args.whom.who,
        role: args.role,
        put: args.put,
        until: end.as_ref().map(End::spelling),
        zone: end.as_ref().and_then(End::zone).map(String::from),
    }))
}

pub(super) fn unshare(client: &Client<'_>, Whom { item, who }: Whom) -> Result<u8> {
    client.show::<Unshared>(Command::Unshare(UnshareRequest { item, who }))
}
