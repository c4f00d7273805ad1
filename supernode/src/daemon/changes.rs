//! The events that an operator's command leaves.

use phera_net::terminal::list;
use phera_wire::audit::Event;
use phera_wire::{Extent, News, Notice};

use super::command::Command;
use crate::audit::Recorder;
use crate::members::{CardCommand, describe_switch};
use crate::state::{InviteTerms, SharedState};

/// What a command would change, known before it runs so that a refusal is recorded too.
pub(super) fn audit_events(
    recorder: &Recorder,
    state: &SharedState,
    command: &Command,
) -> Vec<Event> {
    let event = match command {
        Command::Invite {
            terms: InviteTerms::Node(profile),
            ..
        } => recorder.profile_change("invite", profile),
        Command::Invite {
            terms: InviteTerms::Supernode(charter),
            ..
        } => {
            let invited = charter
                .unverified()
                .map(|it| recorder.about("invite", &it.name));
            return Vec::from_iter(invited.map(|it| it.saying("as a supernode")));
        }
        Command::Amend { member, change } => recorder.about("amend", member).saying(change),
        Command::Revoke(member) => recorder.about("revoke", member),
        Command::Post(notices) => {
            return notices
                .iter()
                .filter_map(|it| notice_event(recorder, it))
                .collect();
        }
        Command::Throw { name, is_on } => switch_event(recorder, name, *is_on),
        Command::Import {
            roster,
            tickets: Some(_),
            ..
        } => recorder
            .change("import")
            .saying(format_args!("{} rows", roster.entrants.len())),
        Command::Card(command) => return Vec::from_iter(card_event(recorder, state, command)),
        _ => return Vec::new(),
    };
    vec![event]
}

fn switch_event(recorder: &Recorder, name: &str, is_on: bool) -> Event {
    recorder
        .change("switch")
        .saying(describe_switch(name, is_on))
}

fn notice_event(recorder: &Recorder, notice: &Notice) -> Option<Event> {
    Some(match notice {
        Notice::NetworkPolicy(signed) => {
            let policy = signed.unverified().ok()?;
            let digest = phera_wire::Digest::of("policy", &policy.policy);
            let said = format_args!("version {}, {digest}", policy.version);
            recorder.change("policy-set").saying(said)
        }
        Notice::Supernode(listing) => {
            let charter = listing.certificate.charter.unverified().ok()?;
            let said = format_args!(
                "for {} until {}",
                list(&charter.vouching.orgs),
                charter.expires
            );
            recorder.about("certify", &charter.name).saying(said)
        }
        Notice::Revocation(signed) => {
            let revocation = signed.revocation.unverified().ok()?;
            let is_retirement = revocation.extent == Extent::Retirement;
            recorder.about(
                if is_retirement { "retire" } else { "revoke" },
                &revocation.name,
            )
        }
        Notice::Bulletin(signed) => match signed.bulletin.unverified().ok()?.news {
            News::Switch { name, is_on } => switch_event(recorder, &name, is_on),
            _ => return None,
        },
        _ => recorder.change("post"),
    })
}

fn card_event(recorder: &Recorder, state: &SharedState, command: &CardCommand) -> Option<Event> {
    let (event, card) = match command {
        CardCommand::Create(papers) => {
            let card = papers.card.unverified().ok()?;
            let said = format_args!("{} with roles [{}]", card.kind, list(&card.roles));
            (
                recorder.change("card-create").saying(said),
                Some(card.name.clone()),
            )
        }
        CardCommand::Lend { card, to } => (recorder.about("card-lend", to), card.clone()),
        CardCommand::Report { card, event } => {
            let (me, state) = (state.name(), state.read());
            let borrower = state.trust().card(card).and_then(|status| status.borrower);
            let concerned = borrower.map_or(me, |borrower| &borrower.name);
            (
                recorder.about(&format!("card-{event}"), concerned),
                Some(card.clone()),
            )
        }
        CardCommand::Restore(member) => (recorder.about("card-restore", member), None),
        CardCommand::Sign { .. } | CardCommand::List | CardCommand::History(_) => return None,
    };
    Some(Event { card, ..event })
}
