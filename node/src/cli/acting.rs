//! Whom a request is for: `--role` and `--card`.

use std::path::PathBuf;

use clap::Args;
use phera_net::CardFile;
use phera_net::secrets::Decrypting;
use phera_net::terminal::note;
use phera_wire::{Error, Label, Result};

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
    #[command(flatten)]
    passphrase: Decrypting,
}

impl CardArgs {
    fn read(&self) -> Result<Option<CardFile>> {
        let Some(path) = &self.card else {
            return match self.passphrase.is_given() {
                true => Err(Error::bad_input(
                    "--passphrase-file opens a card; name that with --card FILE",
                )),
                false => Ok(None),
            };
        };
        let mut file = self.passphrase.reader(path)?;
        let card = CardFile::read_from(&mut file)?;
        for warning in file.warnings() {
            note(format_args!("warning: {warning}"));
        }
        Ok(Some(card))
    }
}

pub(super) fn acting_as(ActingArgs { roles, card }: ActingArgs) -> Result<ActingAs> {
    let card = card.read()?;
    Ok(ActingAs { roles, card })
}

/// `None` if no card is given.
pub(super) fn with_card(card: CardArgs) -> Result<Option<ActingAs>> {
    let roles = Vec::new();
    let acting = acting_as(ActingArgs { roles, card })?;
    Ok(acting.card.is_some().then_some(acting))
}
