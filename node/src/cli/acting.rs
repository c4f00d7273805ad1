//! Whom a request is for: `--role` and `--card`.

use std::path::PathBuf;

use clap::Args;
use phera_net::CardFile;
use phera_wire::{Label, Result};

use crate::service::ActingAs;

#[derive(Args)]
pub(super) struct ActingArgs {
    /// Activate only this role, and those that it inherits [default: all that may be active together]
    #[arg(long = "role", value_name = "R")]
    roles: Vec<Label>,
    #[command(flatten)]
    card: CardArgs,
}

#[derive(Args)]
pub(super) struct CardArgs {
    /// Act as this card's borrower, and not as the node's own member
    #[arg(long, value_name = "FILE")]
    card: Option<PathBuf>,
}

pub(super) fn acting_as(ActingArgs { roles, card }: ActingArgs) -> Result<ActingAs> {
    let card = card.card.as_deref().map(CardFile::read).transpose()?;
    Ok(ActingAs { roles, card })
}

/// `None` if no card is given.
pub(super) fn with_card(card: CardArgs) -> Result<Option<ActingAs>> {
    let roles = Vec::new();
    let acting = acting_as(ActingArgs { roles, card })?;
    Ok(acting.card.is_some().then_some(acting))
}
