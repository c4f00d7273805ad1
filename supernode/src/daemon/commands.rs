//! Routing each command to the part that carries it out.

use std::sync::Arc;

use phera_net::control::to_value;
use phera_wire::message::ReadTrail;
use phera_wire::{Card, Error, Result};
use serde_json::Value;
use tokio::sync::oneshot;

use super::changes::audit_events;
use super::command::Command;
use super::parts::Daemon;
use crate::members::{CardCommand, listing};
use crate::reports::{Shortfalls, ShownProfile};

impl Daemon {
    /// Carries out a command, and records it in the audit trail if it changes anything.
    pub(crate) async fn handle(self: &Arc<Self>, command: Command) -> Result<Value> {
        let events = audit_events(&self.recorder, &self.state, &command);
        if events.is_empty() {
            return self.run(command).await;
        }
        // A change runs to its end, and is recorded, even if its command is interrupted.
        let ((reply, replied), daemon) = (oneshot::channel(), self.clone());
        self.tasks.spawn("operator's change", async move {
            let outcome = daemon.run(command).await;
            daemon.recorder.record_changes(events, &outcome);
            let _ = reply.send(outcome);
        });
        let cut_short = "the daemon did not finish the change; its log says why";
        replied.await.map_err(|_| Error::failed(cut_short))?
    }

    async fn run(&self, command: Command) -> Result<Value> {
        let (state, now) = (&self.state, self.state.now());
        match command {
            Command::Status => to_value(self.status()),
            Command::Doctor => to_value(self.diagnose().await),
            Command::Repairs => to_value(Shortfalls {
                items: self.schedule.shortfalls(),
            }),
            Command::Ledger => to_value(self.ledger.report().await?),
            Command::Walls => to_value(self.ledger.walls().await?),

            Command::Members => to_value(listing::nodes(&state.read(), now)),
            Command::Overview => to_value(listing::overview(&state.read(), now)),
            Command::KeysOf(name) => to_value(listing::keys_of(&state.read(), &name)),
            Command::Profile(name) => {
                to_value(ShownProfile::of(state.read().current_member(&name)?))
            }
            Command::Invite {
                ticket,
                terms,
                life,
            } => to_value(self.membership.invite(ticket, terms, life)?),
            Command::Amend { member, change } => {
                to_value(self.membership.amend(&member, &change).await?)
            }
            Command::Revoke(member) => to_value(self.membership.revoke(&member).await?),
            Command::Import {
                roster,
                tickets,
                life,
            } => to_value(self.membership.import(&roster, tickets, life).await?),
            Command::HandOver(adopt) => to_value(self.hand_over.arrange(&adopt).await?),
            Command::Post(notices) => to_value(self.root_notices.post(&notices).await?),

            Command::Card(command) => self.run_card_command(command).await,
            Command::Switches => to_value(self.switches.list()),
            Command::Switching { name, is_on } => to_value(self.switches.bulletin(name, is_on)?),
            Command::Throw { name, is_on } => to_value(self.switches.throw(name, is_on).await?),

            Command::Trail { filter, cursor } => {
                let read = ReadTrail {
                    filter,
                    cursor,
                    owner: None,
                };
                to_value(self.trail_reader.read(&read).await?)
            }
            Command::Reconcile { filter, cursor } => {
                to_value(self.attribution.reconcile(filter, cursor).await?)
            }
            Command::VerifyTrail => to_value(self.checkpoints.verify_trail().await?),
        }
    }

    async fn run_card_command(&self, command: CardCommand) -> Result<Value> {
        let cards = &self.cards;
        match command {
            CardCommand::Sign {
                name,
                key,
                kind,
                roles,
            } => {
                let roles = roles.into_iter().collect();
                to_value(cards.sign(&Card {
                    name,
                    key,
                    kind,
                    roles,
                })?)
            }
            CardCommand::Create(papers) => to_value(cards.create(papers).await?),
            CardCommand::Lend { card, to } => to_value(cards.lend(card, &to).await?),
            CardCommand::Report { card, event } => to_value(cards.report(card, event).await?),
            CardCommand::Restore(member) => to_value(cards.restore(member).await?),
            CardCommand::List => to_value(cards.list()?),
            CardCommand::History(card) => to_value(cards.history(card).await?),
        }
    }
}
