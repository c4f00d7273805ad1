//! `invite`, `amend`, `revoke`, `retire`, `certify` and `policy set`.

use std::path::Path;

use phera_net::terminal::note;
use phera_net::{control, read_policy};
use phera_policy::misspelling_of;
use phera_wire::message::{Adopt, HandOver};
use phera_wire::{
    Attrs, Charter, Error, ErrorKind, Extent, Holder, Identity, Key, Label, MemberName, Profile,
    Requirements, Result, TicketKind, Time, Vouching,
};

use super::args::{Amend, Certify, Invite, Limits};
use super::operator::Operator;
use super::root::CERTIFICATE_LIFE;
use crate::daemon::Command;
use crate::members::{Conventions, ProfileChange};
use crate::reports::{
    Amended, Done, Invited, MemberKeys, MemberRow, Members, Overview, PolicySet, TicketIssued,
};
use crate::state::InviteTerms;

impl Operator<'_> {
    pub(super) async fn invite(&self, invite: Invite) -> Result<Invited> {
        let me = &self.view.me;
        let name: MemberName = match (invite.name.contains('@'), invite.org.clone()) {
            (true, _) => invite.name.parse()?,
            (false, org) => MemberName {
                name: invite.name.parse()?,
                org: org.unwrap_or_else(|| me.name.org.clone()),
            },
        };
        if invite.org.as_ref().is_some_and(|org| *org != name.org) {
            return Err(Error::bad_input(format_args!(
                "{name} and --org name different organisations"
            )));
        }
        let secret = Identity::generate();
        let (kind, terms) = match invite.supernode {
            true => (
                TicketKind::Supernode,
                self.supernode_terms(name.clone(), secret.key(), &invite)?,
            ),
            false => (
                TicketKind::Node,
                self.node_terms(name.clone(), &invite).await?,
            ),
        };
        let mut warnings = Vec::from_iter(self.org_slip(&name.org));
        if let InviteTerms::Node(Profile { attrs, roles, .. }) = &terms
            && !(attrs.0.is_empty() && roles.is_empty())
        {
            warnings.extend(self.conventions().await?.slips(&name, attrs, roles));
        }
        let command = Command::Invite {
            ticket: secret.key(),
            terms,
            life: invite.expires,
        };
        let TicketIssued { expires } = control::call(self.home, command).await?;
        Ok(Invited {
            ticket: self.ticket(kind, &secret),
            member: name,
            expires: expires.to_string(),
            warnings,
        })
    }

    pub(super) async fn conventions(&self) -> Result<Conventions> {
        let members = control::call(self.home, Command::Members).await?;
        let overview: Overview = control::call(self.home, Command::Overview).await?;
        Ok(Conventions::new(members, overview.policy_roles))
    }

    /// With the root key at hand, an invitation founds whichever organisation it names.
    fn org_slip(&self, org: &Label) -> Option<String> {
        let supernodes = self.view.trust.supernodes();
        let known: Vec<_> = supernodes
            .flat_map(|it| &it.vouching.orgs)
            .map(Label::as_str)
            .collect();
        if known.contains(&org.as_str()) {
            return None;
        }
        let meant = misspelling_of(org.as_str(), known)?;
        Some(format!(
            "the organisation \"{org}\" is new, and looks misspelt; did you mean \"{meant}\"?"
        ))
    }

    fn supernode_terms(
        &self,
        name: MemberName,
        ticket: Key,
        invite: &Invite,
    ) -> Result<InviteTerms> {
        let mut vouching = Vouching::own(name.org.clone());
        invite.limits.apply(&mut vouching);
        let charter = Charter {
            network: self.view.me.network.clone(),
            name,
            holder: Holder::Invited {
                ticket,
                sponsor: self.view.me.key(),
            },
            vouching,
            voter: invite.voter,
            serial: 1,
            issued: self.view.now,
            expires: self.expiry(&invite.limits),
        };
        Ok(InviteTerms::Supernode(self.root()?.sign(&charter)))
    }

    async fn node_terms(&self, name: MemberName, invite: &Invite) -> Result<InviteTerms> {
        if invite.limits != Limits::default() {
            return Err(Error::bad_input(
                "the options for a supernode's certificate need --supernode",
            ));
        }
        let profile = Profile {
            name,
            attrs: Attrs::from_pairs(&invite.attrs)?,
            roles: invite.roles.iter().cloned().collect(),
        };
        profile.check()?;
        // With the root key at hand, a partner that has no supernode needs no separate step.
        let org = &profile.name.org;
        let has_voucher = self
            .view
            .trust
            .supernodes()
            .any(|known| known.check_org(org).is_ok());
        if !has_voucher && self.root_key.exists() {
            let widened = self
                .root()?
                .certify(&self.view.me, |charter| {
                    charter.vouching.orgs.extend([org.clone()])
                })
                .await?;
            note(format_args!("note: {org} has no supernode, so {widened}"));
        }
        Ok(InviteTerms::Node(profile))
    }

    pub(super) async fn amend(&self, amend: Amend) -> Result<Amended> {
        let change = ProfileChange::new(&amend.attrs, &amend.unset, amend.roles, amend.drop_roles)?;
        control::call(
            self.home,
            Command::Amend {
                member: self.view.member(&amend.member)?,
                change,
            },
        )
        .await
    }

    pub(super) async fn revoke(&self, member: &str) -> Result<Done> {
        let name = self.view.member(member)?;
        if let Ok(supernode) = self.view.supernode(&name) {
            return self.root()?.dismiss(supernode, Extent::Supernode).await;
        }
        let retired: Vec<Key> = self
            .view
            .retired
            .iter()
            .filter(|(known, _)| *known == name)
            .map(|(_, key)| *key)
            .collect();
        if !retired.is_empty() {
            return self
                .root()?
                .revoke(&name, &retired, Extent::Supernode)
                .await;
        }
        match control::call(self.home, Command::Revoke(name.clone())).await {
            Err(error) if error.kind == ErrorKind::Denied && self.root_key.exists() => {
                let MemberKeys { keys } =
                    control::call(self.home, Command::KeysOf(name.clone())).await?;
                self.root()?.revoke(&name, &keys, Extent::Node).await
            }
            outcome => outcome,
        }
    }

    pub(super) async fn retire(&self, supernode: &str) -> Result<Done> {
        let supernode = self.view.supernode(&self.view.member(supernode)?)?;
        let retired = self.root()?.dismiss(supernode, Extent::Retirement).await?;
        let others = || {
            self.view
                .trust
                .supernodes()
                .filter(|other| other.key() != supernode.key())
        };
        for org in supernode
            .vouching
            .orgs
            .iter()
            .filter(|org| others().all(|other| other.check_org(org).is_err()))
        {
            note(format_args!(
                "warning: no supernode can now renew the credentials of {org}; run `phera-supernode \
                 certify {} --vouch-for {org}`",
                self.view.me.name
            ));
        }
        note(format_args!(
            "note: the audit trail of {} can now be read only there; export it with `phera-supernode audit --format jsonl`",
            supernode.name
        ));
        Ok(retired)
    }

    pub(super) async fn certify(&self, certify: Certify) -> Result<Done> {
        let supernode = self
            .view
            .supernode(&self.view.member(&certify.supernode)?)?;
        let change = |charter: &mut Charter| {
            certify.limits.apply(&mut charter.vouching);
            charter
                .vouching
                .orgs
                .retain(|org| !certify.drop_org.contains(org));
            charter.voter = (charter.voter || certify.voter) && !certify.no_voter;
            charter.expires = self.expiry(&certify.limits);
        };
        let root = self.root()?;
        for org in certify.drop_org.iter().filter(|_| !certify.cut_off) {
            let order = HandOver::new(supernode.key(), supernode.serial, org.clone());
            let adopt = Adopt::new(root.sign(&order));
            control::call::<()>(self.home, Command::HandOver(adopt)).await?;
        }
        root.certify(supernode, change).await
    }

    pub(super) async fn set_policy(&self, file: &Path) -> Result<PolicySet> {
        let (text, document) = read_policy(file, None, None)?;
        let mutable = document.mutables().first().map(|_| "mutable".to_owned());
        let mutable = mutable.or(document.view().map(|_| "view".into()));
        if let Some(block) = document
            .blocks()
            .next()
            .map(|block| block.to_string())
            .or(mutable)
        {
            return Err(Error::bad_input(format_args!(
                "{}: `{block}` belongs in a node's or an item's policy, and not in the network's; \
                 set it with `phera-node policy set`",
                file.display()
            )));
        }
        let needs_upgrade = self.nodes_lacking(&Requirements::of(&document)).await?;
        let done = self.root()?.set_policy(text).await?;
        Ok(PolicySet {
            done,
            needs_upgrade,
        })
    }

    async fn nodes_lacking(&self, required: &Requirements) -> Result<Vec<MemberName>> {
        if required.is_empty() {
            return Ok(Vec::new());
        }
        let Members { members } = control::call(self.home, Command::Members).await?;
        let lacks = |row: &MemberRow| {
            let has_all = required.features().all(|it| row.features.contains(it));
            row.release.is_some() && row.status != "revoked" && !has_all
        };
        Ok(members
            .into_iter()
            .filter(lacks)
            .map(|row| row.member)
            .collect())
    }

    fn expiry(&self, limits: &Limits) -> Time {
        self.view.now + limits.valid_for.map_or(CERTIFICATE_LIFE, |period| period.0)
    }
}
