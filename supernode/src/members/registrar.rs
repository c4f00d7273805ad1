//! The decisions on invitations, enrolment and credentials. Nothing here does I/O.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{Enrol, Enrolled, Standing};
use phera_wire::{
    Admission, Certificate, Charter, Credential, CredentialChain, Error, Extent, Key, Listing,
    Member, MemberName, Notice, Profile, Result, Revocation, RevocationNotice, Signed, Supernode,
    Time,
};

use crate::state::{Invitation, InviteTerms, Signer, State, no_such_member};

/// An expired invitation is kept this long, so that its ticket is called expired and not unknown.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

pub(super) struct Registrar<'a> {
    pub(super) state: &'a mut State,
    pub(super) signer: &'a Signer,
    pub(super) credential_life: Duration,
    pub(super) now: Time,
}

impl Registrar<'_> {
    fn me(&self) -> Result<Arc<Supernode>> {
        self.state
            .trust()
            .supernode(self.state.me(), self.now)
            .cloned()
    }

    pub(super) fn check_may_issue(&self, profile: &Profile) -> Result<()> {
        let trust = self.state.trust();
        profile.check()?;
        self.me()?.check_vouches_for(profile)?;
        trust.check_separation(profile, trust.readable_roles()?)
    }

    /// Records an invitation under the public half of its ticket.
    pub(super) fn invite(
        &mut self,
        ticket: Key,
        terms: InviteTerms,
        life: Duration,
    ) -> Result<Time> {
        let trust = self.state.trust();
        let name = match &terms {
            InviteTerms::Node(profile) => {
                self.check_may_issue(profile)?;
                profile.name.clone()
            }
            InviteTerms::Supernode(charter) => {
                charter.verify(trust.root(), trust.network())?.name.clone()
            }
        };
        self.check_name_is_free(&name)?;
        let (now, expires) = (self.now, self.now + life);
        self.state
            .discard_invitations(|old| now > old.expires + REMEMBERED_FOR);
        self.state.put_invitation(
            ticket,
            Invitation {
                name,
                terms,
                expires,
                used_by: None,
            },
        );
        Ok(expires)
    }

    pub(super) fn enrol(&mut self, key: Key, enrol: &Enrol) -> Result<Enrolled> {
        let me = self.me()?;
        enrol
            .time
            .check_clock(self.now, format_args!("supernode {}", me.name))?;
        let ticket = enrol.redemption.signer();
        let again = "ask its operator for a new one";
        let invitation = self.state.invitation(ticket).cloned().ok_or_else(|| {
            Error::denied(format_args!(
                "supernode {} does not know this ticket; {again}",
                me.name
            ))
        })?;
        if enrol
            .redemption
            .verify(ticket, self.state.trust().network())?
            .key
            != key
        {
            return Err(Error::denied("the ticket was redeemed for another key"));
        }
        match invitation.used_by {
            Some(user) if user == key => {}
            Some(_) => {
                return Err(Error::denied(format_args!(
                    "the ticket has already been used; {again}"
                )));
            }
            None if self.now >= invitation.expires => {
                return Err(Error::denied(format_args!(
                    "the ticket expired at {}; {again}",
                    invitation.expires
                )));
            }
            None => self
                .check_name_is_free(&invitation.name)
                .map_err(Error::denied)?,
        }
        let standing = match &invitation.terms {
            InviteTerms::Node(_) if invitation.used_by.is_some() => {
                Standing::Node(self.renew(key, &invitation.name)?)
            }
            InviteTerms::Node(profile) => Standing::Node(self.enrol_node(key, profile.clone())?),
            InviteTerms::Supernode(charter) => {
                Standing::Supernode(self.enrol_supernode(charter.clone(), enrol)?)
            }
        };
        self.state.put_invitation(
            ticket,
            Invitation {
                used_by: Some(key),
                ..invitation
            },
        );
        let trust = self.state.trust();
        let supernodes = trust
            .active_supernodes(self.now)
            .filter_map(|known| trust.listing(known.key()))
            .collect();
        Ok(Enrolled {
            root: trust.root(),
            standing,
            supernodes,
        })
    }

    fn enrol_node(&mut self, key: Key, profile: Profile) -> Result<CredentialChain> {
        let earlier = self.state.notices().members_with(key).next().cloned();
        if let Some(earlier) = earlier
            .as_ref()
            .filter(|earlier| *earlier.name() != profile.name)
        {
            return Err(Error::bad_input(format_args!(
                "this folder is already {}'s; join as {} from another, with --dir",
                earlier.name(),
                profile.name
            )));
        }
        self.issue(
            key,
            profile,
            earlier.map_or(1, |earlier| earlier.serial.saturating_add(1)),
        )
        .map_err(|error| {
            Error::new(
                error.kind,
                format_args!("{error}; use the ticket in a new folder"),
            )
        })
    }

    fn enrol_supernode(&mut self, charter: Signed<Charter>, enrol: &Enrol) -> Result<Certificate> {
        let addresses = enrol.addresses.clone().ok_or_else(|| {
            Error::bad_input("this ticket is for a supernode: use `phera-supernode join`")
        })?;
        let admission = Admission {
            redemption: enrol.redemption.clone(),
        };
        let admission = self.signer.sign(&admission);
        let certificate = Certificate {
            charter,
            admission: Some(admission),
        };
        self.state.learn(
            &Notice::Supernode(Listing {
                certificate: certificate.clone(),
                addresses,
            }),
            self.now,
        )?;
        Ok(certificate)
    }

    /// Reissues the newest profile in the notice log. Any supernode that may vouch for it can, so a
    /// member outlives the supernode that enrolled it, and may return after any time away.
    pub(super) fn renew(&mut self, key: Key, name: &MemberName) -> Result<CredentialChain> {
        let known = self.state.notices().member(name, key).cloned();
        let known = known.ok_or_else(|| Error::denied(format_args!("this key is not {name}'s")))?;
        self.state.trust().check_not_revoked(&known)?;
        // Each renewal is sent to every supernode, so a credential that is still young is returned
        // as it is.
        if self.now.since(known.issued) < known.expires.since(known.issued) / 4
            && self.state.trust().dismissal(known.issuer().key()).is_none()
            && self.state.trust().check_current(&known, self.now).is_ok()
        {
            return Ok(known.chain().clone());
        }
        self.reissue(&known)
    }

    /// Signs a member's credential afresh, so that it takes the place of the one that is known.
    pub(super) fn reissue(&mut self, known: &Member) -> Result<CredentialChain> {
        // Of one serial the later date wins, and the known one may come from a clock that ran ahead.
        let serial = known
            .serial
            .saturating_add((known.issued >= self.now).into());
        self.issue(known.key, known.profile.clone(), serial)
    }

    /// Refuses to build on a profile that was amended in a time that this supernode has forgotten.
    pub(super) fn check_profile_is_newest(&self, name: &MemberName) -> Result<()> {
        match self
            .state
            .trust()
            .is_replaced(self.state.current_member(name)?)
        {
            false => Ok(()),
            true => Err(Error::stale(format_args!(
                "this supernode has lost the newest credential of {name}, as after a restore; start \
                 that node so that it shows it, or state all its roles with `phera-supernode import`"
            ))),
        }
    }

    /// Changes a member's profile, and voids the credentials that carry the old one.
    pub(super) fn amend(
        &mut self,
        name: &MemberName,
        change: impl Fn(&mut Profile),
    ) -> Result<Profile> {
        let member = self.state.current_member(name)?.clone();
        let (mut profile, serial) = (member.profile.clone(), self.now.serial_after(member.serial));
        change(&mut profile);
        self.check_may_issue(&profile)?;
        self.issue(member.key, profile.clone(), serial)?;
        self.withdraw(&member, Extent::CredentialsBefore(serial))?;
        Ok(profile)
    }

    /// Revokes every key with this name, and cancels its unused tickets.
    pub(super) fn revoke(&mut self, name: &MemberName) -> Result<()> {
        let cancelled = self
            .state
            .discard_invitations(|invited| invited.name == *name && invited.used_by.is_none());
        let keys: Vec<_> = self.state.notices().members_named(name).cloned().collect();
        if keys.is_empty() && cancelled == 0 {
            return Err(no_such_member(name));
        }
        keys.iter()
            .try_for_each(|member| self.withdraw(member, Extent::Node))
    }

    fn withdraw(&mut self, member: &Member, extent: Extent) -> Result<()> {
        let revocation = Revocation {
            name: member.name().clone(),
            key: member.key,
            extent,
        };
        let notice = RevocationNotice {
            revocation: self.signer.sign(&revocation),
            issuer: Some(self.me()?.certificate().clone()),
        };
        self.state.learn(&Notice::Revocation(notice), self.now)
    }

    fn issue(&mut self, key: Key, profile: Profile, serial: u64) -> Result<CredentialChain> {
        let (issued, trust) = (self.now, self.state.trust());
        let credential = Credential {
            key,
            profile,
            serial,
            issued,
            expires: issued + self.credential_life,
        };
        let chain = CredentialChain {
            credential: self.signer.sign(&credential),
            issuer: self.me()?.certificate().clone(),
        };
        self.state
            .learn_member(trust.member(&chain, key, self.now)?)?;
        Ok(chain)
    }

    pub(super) fn check_name_is_free(&self, name: &MemberName) -> Result<()> {
        let trust = self.state.trust();
        let is_supernode = trust
            .supernodes()
            .any(|known| known.name == *name && trust.dismissal(known.key()).is_none());
        if !is_supernode && self.state.current_member(name).is_err() {
            return Ok(());
        }
        Err(Error::bad_input(format_args!(
            "{name} is already a member; choose another name, or `phera-supernode revoke {name}` first"
        )))
    }
}
