//! The events that an operator's command leaves.

use phera_net::terminal::{list, pairs};
use phera_wire::audit::Event;
use phera_wire::{Extent, MemberName, News, Notice, Profile};

use crate::cards::CardCommand;
use crate::commands::Command;
use crate::daemon::Daemon;
use crate::registrar::Terms;

impl Daemon {
    /// What a command would change, known before it runs so that a refusal is recorded too.
    pub(crate) fn changes_of(&self, command: &Command) -> Vec<Event> {
        let event = match command {
            Command::Invite {
                terms: Terms::Node(profile),
                ..
            } => self.profile_change("invite", profile),
            Command::Invite {
                terms: Terms::Supernode(charter),
                ..
            } => {
                let invited = charter
                    .unverified()
                    .map(|it| self.about("invite", &it.name));
                return Vec::from_iter(invited.map(|it| it.saying("as a supernode")));
            }
            Command::Amend { member, change } => self.about("amend", member).saying(change),
            Command::Revoke(member) => self.about("revoke", member),
            Command::Post(notices) => {
                return notices.iter().filter_map(|it| self.posting(it)).collect();
            }
            Command::Throw { name, is_on } => self.throwing(name, *is_on),
            Command::Import {
                roster,
                tickets: Some(_),
                ..
            } => self
                .change("import")
                .saying(format_args!("{} rows", roster.entrants.len())),
            Command::Card(command) => return Vec::from_iter(self.card_change(command)),
            _ => return Vec::new(),
        };
        vec![event]
    }

    pub(crate) fn about(&self, action: &str, member: &MemberName) -> Event {
        Event {
            subject: member.clone(),
            ..self.change(action)
        }
    }

    pub(crate) fn profile_change(&self, action: &str, profile: &Profile) -> Event {
        let (roles, attrs) = (list(&profile.roles), pairs(&profile.attrs.to_json()));
        let terms = format!("roles [{roles}] {attrs}");
        self.about(action, &profile.name).saying(terms.trim_end())
    }

    fn throwing(&self, name: &str, is_on: bool) -> Event {
        self.change("switch")
            .saying(crate::commands::thrown(name, is_on))
    }

    fn posting(&self, notice: &Notice) -> Option<Event> {
        Some(match notice {
            Notice::NetworkPolicy(signed) => {
                let policy = signed.unverified().ok()?;
                let digest = phera_wire::Digest::of("policy", &policy.policy);
                let said = format_args!("version {}, {digest}", policy.version);
                self.change("policy-set").saying(said)
            }
            Notice::Supernode(listing) => {
                let charter = listing.certificate.charter.unverified().ok()?;
                let said = format_args!(
                    "for {} until {}",
                    list(&charter.vouching.orgs),
                    charter.expires
                );
                self.about("certify", &charter.name).saying(said)
            }
            Notice::Revocation(signed) => {
                let revocation = signed.revocation.unverified().ok()?;
                let is_retirement = revocation.extent == Extent::Retirement;
                self.about(
                    if is_retirement { "retire" } else { "revoke" },
                    &revocation.name,
                )
            }
            Notice::Bulletin(signed) => match signed.bulletin.unverified().ok()?.news {
                News::Switch { name, is_on } => self.throwing(&name, is_on),
                _ => return None,
            },
            _ => self.change("post"),
        })
    }

    fn card_change(&self, command: &CardCommand) -> Option<Event> {
        let (event, card) = match command {
            CardCommand::Create(papers) => {
                let card = papers.card.unverified().ok()?;
                let said = format_args!("{} with roles [{}]", card.kind, list(&card.roles));
                (
                    self.change("card-create").saying(said),
                    Some(card.name.clone()),
                )
            }
            CardCommand::Lend { card, to } => (self.about("card-lend", to), card.clone()),
            CardCommand::Report { card, event } => {
                let state = self.state();
                let borrower = state.trust.card(card).and_then(|status| status.borrower);
                let concerned = borrower.map_or(&self.name, |borrower| &borrower.name);
                (
                    self.about(&format!("card-{event}"), concerned),
                    Some(card.clone()),
                )
            }
            CardCommand::Restore(member) => (self.about("card-restore", member), None),
            CardCommand::Sign { .. } | CardCommand::List | CardCommand::History(_) => return None,
        };
        Some(Event { card, ..event })
    }
}
