//! Changes of membership: each is decided by the [`Registrar`], saved, and spread.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Period;
use phera_wire::message::{Enrol, Enrolled};
use phera_wire::{CredentialChain, Key, Label, MemberName, Result};

use super::conventions::Conventions;
use super::import::Roster;
use super::listing;
use super::profile_change::ProfileChange;
use super::registrar::Registrar;
use crate::audit::Recorder;
use crate::peers::{Broadcaster, Freshness};
use crate::reports::{Amended, Done, ImportPlan, ImportStep, TicketIssued, done};
use crate::state::{InviteTerms, SharedState, Signer};

pub(crate) struct Membership {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    broadcaster: Arc<Broadcaster>,
    recorder: Arc<Recorder>,
    signer: Signer,
    credential_life: Duration,
    ticket_life: Period,
}

impl Membership {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        broadcaster: Arc<Broadcaster>,
        recorder: Arc<Recorder>,
        signer: Signer,
        credential_life: Duration,
        ticket_life: Period,
    ) -> Self {
        Self {
            state,
            freshness,
            broadcaster,
            recorder,
            signer,
            credential_life,
            ticket_life,
        }
    }

    pub(crate) fn invite(
        &self,
        ticket: Key,
        terms: InviteTerms,
        life: Option<Period>,
    ) -> Result<TicketIssued> {
        let life = life.unwrap_or(self.ticket_life).0;
        let expires = self.register(|registrar| registrar.invite(ticket, terms, life))?;
        self.state.save().map(|()| TicketIssued { expires })
    }

    /// A newcomer spends its ticket.
    pub(crate) async fn on_enrol(&self, key: Key, enrol: &Enrol) -> Result<Enrolled> {
        self.freshness.caught_up().await;
        let enrolled = self.register(|registrar| registrar.enrol(key, enrol))?;
        self.state.save()?;
        self.recorder.record_joining(key);
        self.broadcaster.tell_supernodes().await;
        Ok(enrolled)
    }

    pub(crate) async fn on_renew(&self, key: Key, name: &MemberName) -> Result<CredentialChain> {
        self.freshness.caught_up().await;
        self.freshness.check_in_touch(self.state.now())?;
        let chain = self.register(|registrar| registrar.renew(key, name))?;
        self.state.save().map(|()| chain)
    }

    pub(crate) async fn amend(
        &self,
        member: &MemberName,
        change: &ProfileChange,
    ) -> Result<Amended> {
        let before = self.conventions();
        let holds = self.register(|registrar| {
            registrar.check_profile_is_newest(member)?;
            change.check_base(registrar.state.current_member(member)?)?;
            let profile = registrar.amend(member, |profile| change.apply(profile));
            profile.map(|it| registrar.state.trust().roles().held(&it.to_attributes()))
        })?;
        let unreached = self.broadcaster.save_and_spread().await?;
        Ok(Amended {
            done: done(format!("{member} has a new credential"), unreached),
            warnings: change.slips(member, &before, &holds),
        })
    }

    fn conventions(&self) -> Conventions {
        let (now, state) = (self.state.now(), self.state.read());
        Conventions::new(listing::nodes(&state, now), listing::policy_roles(&state))
    }

    pub(crate) async fn revoke(&self, member: &MemberName) -> Result<Done> {
        self.register(|registrar| registrar.revoke(member))?;
        let unreached = self.broadcaster.save_and_spread().await?;
        Ok(done(format!("{member} is revoked"), unreached))
    }

    /// `tickets` has one for each row. Without them it is a dry run.
    pub(crate) async fn import(
        &self,
        roster: &Roster,
        tickets: Option<Vec<Key>>,
        life: Option<Period>,
    ) -> Result<ImportPlan> {
        let life = life.unwrap_or(self.ticket_life).0;
        let steps = tokio::task::block_in_place(|| {
            self.register(|registrar| {
                let steps = registrar.plan_import(roster)?;
                let applying = |tickets| registrar.import(&steps, tickets, life);
                tickets.as_deref().map_or(Ok(()), applying).map(|()| steps)
            })
        })?;
        if tickets.is_none() {
            return Ok(ImportPlan {
                steps,
                unreached: Vec::new(),
            });
        }
        for (step, profile) in &steps {
            let action = match step {
                ImportStep::Invite => "invite",
                ImportStep::Amend => "amend",
                ImportStep::Keep => continue,
            };
            self.recorder
                .record(&self.recorder.profile_change(action, profile));
        }
        let unreached = self.broadcaster.save_and_spread().await?;
        Ok(ImportPlan { steps, unreached })
    }

    /// Becomes the issuer of every credential of `org` that the supernode `from` gave.
    pub(super) fn adopt(&self, from: Key, org: &Label) -> Result<()> {
        self.register(|registrar| {
            let members = registrar.state.members_resting_on(from, org);
            members
                .iter()
                .try_for_each(|it| registrar.check_may_issue(&it.profile))?;
            members
                .iter()
                .try_for_each(|it| registrar.reissue(it).map(drop))
        })
    }

    fn register<T>(&self, act: impl FnOnce(&mut Registrar<'_>) -> T) -> T {
        self.state.update(|state, now| {
            act(&mut Registrar {
                state,
                signer: &self.signer,
                credential_life: self.credential_life,
                now,
            })
        })
    }
}
