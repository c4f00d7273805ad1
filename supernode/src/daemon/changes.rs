//! The audit events that each command leaves.
//!
//! They are made before the command runs, so that a refusal is recorded too. A signed claim is
//! described only if its signature holds; otherwise the event names the action alone.

use phera_net::terminal::list;
use phera_wire::audit::Event;
use phera_wire::{Certificate, Claim, Digest, Extent, News, Notice, Signed, Trust, Verified};

use super::command::Command;
use crate::audit::Recorder;
use crate::members::{CardCommand, describe_switch, verify_card};
use crate::state::{InviteTerms, SharedState};

/// Empty for a command that changes nothing.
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
            let invited = match verified(state.read().trust(), charter, None) {
                Some(charter) => recorder.about("invite", &charter.name),
                None => recorder.change("invite"),
            };
            invited.saying("as a supernode")
        }
        Command::Amend { member, change } => recorder.about("amend", member).saying(change),
        Command::Revoke(member) => recorder.about("revoke", member),
        Command::Post(notices) => {
            let event = |notice| {
                notice_event(recorder, state.read().trust(), notice)
                    .unwrap_or_else(|| recorder.change("post"))
            };
            return notices.iter().map(event).collect();
        }
        Command::HandOver(adopt) => match verified(state.read().trust(), &adopt.order, None) {
            Some(order) => recorder.change("hand-over").saying(&order.org),
            None => recorder.change("hand-over"),
        },
        Command::Throw { name, is_on } => switch_event(recorder, name, *is_on),
        Command::Import {
            roster,
            tickets: Some(_),
            ..
        } => {
            let rows = roster.entrants.len();
            recorder
                .change("import")
                .saying(format_args!("{rows} rows"))
        }
        Command::Card(command) => return Vec::from_iter(card_event(recorder, state, command)),
        _ => return Vec::new(),
    };
    vec![event]
}

/// The claim, if the supernode with this certificate signed it. With no certificate, the root must
/// have.
fn verified<T: Claim>(
    trust: &Trust,
    signed: &Signed<T>,
    issuer: Option<&Certificate>,
) -> Option<Verified<T>> {
    let signer = match issuer {
        Some(certificate) => certificate.verify(trust.root()).ok()?.key(),
        None => trust.root(),
    };
    signed.verify(signer, trust.network()).ok()
}

fn switch_event(recorder: &Recorder, name: &str, is_on: bool) -> Event {
    recorder
        .change("switch")
        .saying(describe_switch(name, is_on))
}

fn notice_event(recorder: &Recorder, trust: &Trust, notice: &Notice) -> Option<Event> {
    Some(match notice {
        Notice::NetworkPolicy(signed) => {
            let policy = verified(trust, signed, None)?;
            let digest = Digest::of("policy", &policy.policy);
            let said = format_args!("version {}, {digest}", policy.version);
            recorder.change("policy-set").saying(said)
        }
        Notice::Supernode(listing) => {
            let charter = verified(trust, &listing.certificate.charter, None)?;
            let said = format_args!(
                "for {} until {}",
                list(&charter.vouching.orgs),
                charter.expires
            );
            recorder.about("certify", &charter.name).saying(said)
        }
        Notice::Revocation(it) => {
            let revocation = verified(trust, &it.revocation, it.issuer.as_ref())?;
            let action = match revocation.extent {
                Extent::Retirement => "retire",
                _ => "revoke",
            };
            recorder.about(action, &revocation.name)
        }
        Notice::Bulletin(it) => match &verified(trust, &it.bulletin, it.issuer.as_ref())?.news {
            News::Switch { name, is_on } => switch_event(recorder, name, *is_on),
            _ => return None,
        },
        _ => return None,
    })
}

fn card_event(recorder: &Recorder, state: &SharedState, command: &CardCommand) -> Option<Event> {
    let (event, card) = match command {
        CardCommand::Create(papers) => match verify_card(state.read().trust(), papers) {
            Ok(card) => {
                let said = format!("{} with roles [{}]", card.kind, list(&card.roles));
                (recorder.change("card-create").saying(said), Some(card.name))
            }
            Err(_) => (recorder.change("card-create"), None),
        },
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
