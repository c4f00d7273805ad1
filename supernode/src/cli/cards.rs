//! `card` and `switch`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use phera_net::secrets::{Encrypting, SecretWriter, Warned};
use phera_net::terminal::Globals;
use phera_net::{CardFile, control};
use phera_policy::nfc;
use phera_policy::roles::{CardEvent, CardKind};
use phera_wire::{CardPapers, Error, Identity, Label, MemberName, Result};
use serde::de::DeserializeOwned;

use super::operator::Operator;
use crate::daemon::Command;
use crate::members::{CardCommand, describe_switch};
use crate::reports::{CardChanged, Cards, Done, Loans, Switches};

#[derive(Subcommand)]
pub(super) enum CardArgs {
    /// Make a card: a key with roles and no person
    #[command(
        after_help = "Example: phera-supernode card create spare-1 --role nurse -o spare-1.card"
    )]
    Create(Create),
    /// Bind a card to a member; a spare suspends the member's own credential
    #[command(after_help = "Examples:
  phera-supernode card lend spare-1 --to alice
  phera-supernode card lend --to alice")]
    Lend {
        /// The card [default: a ready spare that matches the member's roles]
        id: Option<String>,
        /// Who borrows it
        #[arg(long, value_name = "MEMBER")]
        to: String,
    },
    /// Take a card back, and restore its borrower's credential
    #[command(after_help = "Example: phera-supernode card return spare-1")]
    Return { id: String },
    /// Stop a card from working, until it is resumed
    #[command(after_help = "Example: phera-supernode card suspend spare-1")]
    Suspend { id: String },
    /// Let a suspended card work again
    #[command(after_help = "Example: phera-supernode card resume spare-1")]
    Resume { id: String },
    /// Report a card lost; it never works again
    #[command(after_help = "Example: phera-supernode card lost spare-1")]
    Lost { id: String },
    /// Take a card out of service for good
    #[command(after_help = "Example: phera-supernode card retire spare-1")]
    Retire { id: String },
    /// Lift the suspension of a member's own credential
    #[command(after_help = "Example: phera-supernode card restore alice")]
    Restore { member: String },
    /// List the cards, and who has each
    #[command(after_help = "Example: phera-supernode card list")]
    List,
    /// List a card's loans
    #[command(after_help = "Example: phera-supernode card history spare-1")]
    History { id: String },
}

#[derive(Args)]
pub(super) struct Create {
    /// ID, or ID@ORG for another organisation that this supernode vouches for
    id: String,
    /// A role that it carries
    #[arg(long = "role", value_name = "R", num_args = 1..)]
    roles: Vec<Label>,
    /// Make a visitor's card, whose borrower keeps its own credential [default: a spare]
    #[arg(long)]
    visitor: bool,
    /// The file to create, or - for standard output; whoever can read it can use the card
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    passphrase: Encrypting,
}

#[derive(Args)]
pub(super) struct Switch {
    /// The switch to throw [default: list them]
    #[arg(requires = "position")]
    name: Option<String>,
    position: Option<Position>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Position {
    On,
    Off,
}

impl Operator<'_> {
    pub(super) async fn card(&self, globals: &Globals, args: CardArgs) -> Result<u8> {
        let report = |id: &str, event| {
            let card = self.card_name(id)?;
            Ok::<_, Error>(CardCommand::Report { card, event })
        };
        let change = match args {
            CardArgs::Create(create) => {
                let mut output = create.passphrase.writer(&create.output)?;
                let outcome = self.create_card(create, &mut output).await;
                return output.show(globals, outcome);
            }
            CardArgs::List => return globals.show(&self.ask::<Cards>(CardCommand::List).await?),
            CardArgs::History { id } => {
                let history = CardCommand::History(self.card_name(&id)?);
                return globals.show(&self.ask::<Loans>(history).await?);
            }
            CardArgs::Lend { id, to } => CardCommand::Lend {
                card: id.map(|id| self.card_name(&id)).transpose()?,
                to: self.view.member(&to)?,
            },
            CardArgs::Return { id } => report(&id, CardEvent::Return)?,
            CardArgs::Suspend { id } => report(&id, CardEvent::Suspend)?,
            CardArgs::Resume { id } => report(&id, CardEvent::Resume)?,
            CardArgs::Lost { id } => report(&id, CardEvent::Lost)?,
            CardArgs::Retire { id } => report(&id, CardEvent::Retire)?,
            CardArgs::Restore { member } => CardCommand::Restore(self.view.member(&member)?),
        };
        globals.show(&self.ask::<CardChanged>(change).await?)
    }

    async fn ask<R: DeserializeOwned>(&self, command: CardCommand) -> Result<R> {
        control::call(self.home, Command::Card(command)).await
    }

    fn card_name(&self, id: &str) -> Result<MemberName> {
        match id.contains('@') {
            true => id.parse(),
            false => Ok(MemberName {
                name: id.parse()?,
                org: self.view.me.name.org.clone(),
            }),
        }
    }

    /// The file is on disk before the card exists, so no card is ever without its key.
    async fn create_card(
        &self,
        create: Create,
        output: &mut SecretWriter,
    ) -> Result<Warned<CardChanged>> {
        let identity = Identity::generate();
        let sign = CardCommand::Sign {
            name: self.card_name(&create.id)?,
            key: identity.key(),
            kind: if create.visitor {
                CardKind::Visitor
            } else {
                CardKind::Spare
            },
            roles: create.roles,
        };
        let papers: CardPapers = self.ask(sign).await?;
        output.write_text(&CardFile::new(&identity, papers.clone()).to_text())?;
        match self.ask(CardCommand::Create(Box::new(papers))).await {
            Ok(created) => {
                let reader_can =
                    "use the card, with its roles and in its borrower's name, whenever it is lent";
                Ok(Warned::new(created, output.warnings(reader_can)))
            }
            Err(error) if error.is_transient() => Err(error.context(format_args!(
                "keep {} only if `card list` comes to show the card",
                output.name()
            ))),
            Err(error) => {
                output.withdraw();
                Err(error)
            }
        }
    }

    pub(super) async fn switch(&self, globals: &Globals, switch: Switch) -> Result<u8> {
        let Some((name, position)) = switch.name.zip(switch.position) else {
            return globals.show(&control::call::<Switches>(self.home, Command::Switches).await?);
        };
        let (name, is_on) = (nfc(&name).into_owned(), position == Position::On);
        let is_allowed = self.view.me.check_switch(&name);
        if is_allowed.is_ok() || !self.root_key.exists() {
            let thrown: Done = control::call(self.home, Command::Throw { name, is_on }).await?;
            return globals.show(&thrown);
        }
        let done = describe_switch(&name, is_on);
        let bulletin = control::call(self.home, Command::Switching { name, is_on }).await?;
        globals.show(&self.root()?.post_bulletin(done, &bulletin).await?)
    }
}
