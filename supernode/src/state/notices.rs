//! Which notices are accepted, what each one changes, and which of them a node may read.

use std::sync::Arc;

use phera_policy::roles::Roles;
use phera_wire::message::{Cursor, Page};
use phera_wire::{
    Attachment, Error, Extent, Item, Key, Member, Notice, Result, Revocation, SchemaNotice, Signed,
    Time, Topic, check_static, codec,
};

use super::model::{Effect, State};
use super::nodes::{Node, NodeId};
use super::notice_log::{Slot, StoredNotice};
use super::tables;

impl State {
    /// Verifies a notice and acts on it, unless something newer is known.
    ///
    /// What a notice claims to be about is read early only to skip the signature checks on an
    /// exact copy of one that is in the log. It is filed under what its verified claim says.
    pub(crate) fn learn(&mut self, notice: &Notice, now: Time) -> Result<()> {
        match notice {
            Notice::Supernode(listing) => {
                let learnt = self.trust.learn_listing(listing)?;
                if let Some((key, merged)) =
                    learnt.and_then(|key| Some((key, self.trust.listing(key)?)))
                {
                    self.post_plain(Slot::Supernode(key), Notice::Supernode(merged))?;
                    self.on_supernodes_changed(now);
                }
            }
            Notice::Revocation(signed) => {
                let claimed = Slot::of_revocation(signed.revocation.peek()?.subject());
                if !self.notices.holds(&claimed, notice)
                    && let Some(revocation) = self.trust.learn_revocation(signed)?
                {
                    self.post_plain(Slot::of_revocation(revocation.subject()), notice.clone())?;
                    self.on_revocation(&revocation, now);
                }
            }
            Notice::NetworkPolicy(signed) => {
                if let Some(version) = self.trust.learn_network_policy(signed)? {
                    self.post_plain(Slot::NetworkPolicy(version), notice.clone())?;
                    self.on_rules_changed();
                } else {
                    self.note_rival_policy(signed)?;
                }
            }
            Notice::Bulletin(signed) => {
                let claimed = Slot::Bulletin(signed.bulletin.peek()?.topic()?);
                if !self.notices.holds(&claimed, notice)
                    && let Some(topic) = self.trust.learn_bulletin(signed)?
                {
                    self.post_plain(Slot::Bulletin(topic.clone()), notice.clone())?;
                    if let Topic::Switch(_) = topic {
                        self.on_rules_changed();
                    }
                }
            }
            Notice::Member(chain) => self.learn_member(self.trust.verify_chain(chain)?)?,
            Notice::Schema(schema) => self.learn_schema(schema)?,
            Notice::Attachment(signed) => self.learn_attachment(signed)?,
            Notice::Item(dossier) => {
                let name = dossier.record.peek()?.into_item();
                if !self
                    .notices
                    .item(&name)
                    .is_some_and(|known| known.is(dossier))
                {
                    self.learn_item(self.trust.verify_item(dossier)?)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn post(&mut self, slot: Slot, stored: StoredNotice) -> Result<()> {
        let notice = stored.notice();
        let notice =
            notice.ok_or_else(|| Error::failed("that kind of notice has its own table"))?;
        let bytes = codec::encode(&notice).len();
        self.notices.check_room(&slot, &stored, bytes)?;
        self.journal.put(&tables::NOTICES, &slot, &notice);
        let subject = match slot {
            Slot::Member(_, key) | Slot::Supernode(key) => Some(key),
            _ => None,
        };
        self.notices.post(slot, stored, bytes);
        // A reader ignores a report on a key that it does not know yet, so the report comes second.
        if let Some(key) = subject {
            self.notices.move_to_end(Slot::Release(key));
        }
        Ok(())
    }

    /// Posts something that every node must know.
    fn post_plain(&mut self, slot: Slot, notice: Notice) -> Result<()> {
        self.post(slot, StoredNotice::Plain(Box::new(notice)))?;
        self.last_for_everyone = self.notices.head().position;
        self.nodes
            .ids()
            .into_iter()
            .for_each(|id| self.mark_unread(id));
        Ok(())
    }

    /// Notes that a node must read the log up to its present end.
    pub(super) fn mark_unread(&mut self, id: NodeId) {
        self.nodes[id].unread_until = Some(self.notices.head().position);
    }

    fn on_rules_changed(&mut self) {
        self.effects.push(Effect::RulesChanged);
        self.hosts_generation += 1;
    }

    fn on_supernodes_changed(&mut self, now: Time) {
        self.effects.push(Effect::SupernodesChanged);
        self.note_forgotten_voters();
        // Revoking or narrowing a certificate can void the credentials that were issued under it.
        let keys: Vec<Key> = self.notices.members().map(|member| member.key).collect();
        keys.into_iter()
            .for_each(|key| self.review_membership(key, now));
    }

    fn on_revocation(&mut self, revocation: &Revocation, now: Time) {
        if revocation.extent == Extent::Node {
            // Or the member could return on one that another supernode gave, or a rollback unspent.
            self.discard_invitations(|it| it.name == revocation.name && it.used_by.is_none());
        }
        match revocation.extent {
            Extent::Node | Extent::CredentialsBefore(_) => {
                self.review_membership(revocation.key, now)
            }
            Extent::Supernode | Extent::Retirement => self.on_supernodes_changed(now),
        }
    }

    fn review_membership(&mut self, key: Key, now: Time) {
        self.effects
            .push(Effect::Membership(key, self.is_member(key)));
        if let Some(id) = self.nodes.id(key)
            && self
                .trust
                .check_not_revoked(&self.nodes[id].member)
                .is_err()
        {
            self.detach(id, now);
            self.review_replicas(id, Effect::Review);
            self.forget_node(id);
            self.expelled.push(key);
        }
    }

    pub(super) fn is_member(&self, key: Key) -> bool {
        self.notices
            .members_with(key)
            .any(|member| self.trust.check_not_revoked(member).is_ok())
    }

    pub(crate) fn learn_member(&mut self, member: Arc<Member>) -> Result<()> {
        self.note_first_seen(&member);
        if self
            .notices
            .member(member.name(), member.key)
            .is_some_and(|known| !self.trust.prefers(&member, known))
        {
            return Ok(());
        }
        self.post(
            Slot::Member(member.name().clone(), member.key),
            StoredNotice::Member(member.clone()),
        )?;
        self.effects
            .push(Effect::Membership(member.key, self.is_member(member.key)));
        if let Some(id) = self
            .nodes
            .id(member.key)
            .filter(|id| self.nodes[*id].member.name() == member.name())
        {
            self.set_node_member(id, member);
            self.mark_unread(id);
        }
        Ok(())
    }

    /// Refuses a network policy whose static separations some member, ticket or card breaks.
    pub(crate) fn check_separations(&self, roles: &Roles, now: Time) -> Result<()> {
        let members = self
            .notices
            .members()
            .filter(|it| self.trust.check_not_revoked(it).is_ok());
        let profiles = members
            .map(|member| &member.profile)
            .chain(self.invited_profiles(now));
        let mut faults: Vec<_> = profiles
            .map(|it| self.trust.check_separation(it, roles))
            .collect();
        for card in self
            .trust
            .cards()
            .filter(|it| it.state.is_in_service())
            .map(|it| it.card)
        {
            let held = roles.with_inherited(card.roles.iter().map(|role| role.as_str()));
            faults.push(check_static(roles, &card.name, &held).map_err(|it| it.context("a card")));
        }
        let faults = faults.into_iter().filter_map(Result::err).take(20);
        let faults: String = faults.map(|fault| format!("\n  {fault}")).collect();
        match faults.is_empty() {
            true => Ok(()),
            false => Err(Error::denied(format_args!(
                "the policy was not set, since it is already broken:{faults}"
            ))),
        }
    }

    pub(super) fn learn_attachment(&mut self, signed: &Signed<Attachment>) -> Result<()> {
        let node = signed.signer();
        let (slot, notice) = (Slot::Attachment(node), Notice::Attachment(signed.clone()));
        if self.notices.members_with(node).next().is_none() || self.notices.holds(&slot, &notice) {
            return Ok(());
        }
        let attachment = signed.verify(node, self.trust.network())?;
        let has_moved = match self.attachment(node) {
            Some(known) if attachment.serial <= known.serial => return Ok(()),
            known => known.is_some_and(|known| known.supernode != attachment.supernode),
        };
        self.post(slot, StoredNotice::Plain(Box::new(notice)))?;
        self.moves += u64::from(has_moved);
        // The node has moved, so forget it. One that is attached here under a later attachment has
        // come back since it signed this, and stays.
        let has_left = |node: &Node| !node.is_attached() || node.serial < attachment.serial;
        if attachment.supernode != self.me
            && let Some(id) = self.nodes.id(node).filter(|id| has_left(&self.nodes[*id]))
        {
            self.forget_node(id);
        }
        Ok(())
    }

    fn learn_schema(&mut self, notice: &SchemaNotice) -> Result<()> {
        if self
            .notices
            .schema(notice.bundle.peek()?.digest())
            .is_some()
        {
            return Ok(());
        }
        let owner = self.trust.verify_chain(&notice.owner)?;
        let bundle = notice.bundle.verify(owner.key, self.trust.network())?;
        self.post(
            Slot::Schema(bundle.digest()),
            StoredNotice::Schema(Box::new(notice.bundle.clone()), owner),
        )
    }

    /// Takes in a record, unless a newer one is known.
    pub(crate) fn learn_item(&mut self, item: Arc<Item>) -> Result<()> {
        let name = item.name().clone();
        let Some(known) = self.item(&name) else {
            return self.put_item(item);
        };
        let merged = self.trust.merge(&item, &known);
        merged
            .clone()
            .map_or(Ok(()), |merged| self.put_item(merged))?;
        self.keep_overlooked_puts(merged.as_ref().unwrap_or(&known), [&known, &item])
    }

    fn put_item(&mut self, item: Arc<Item>) -> Result<()> {
        let name = item.name().clone();
        // An item stays in the log even after it stops being placed, so that no former host misses
        // a later change.
        if item.replication_spec().is_some() || self.notices.item(&name).is_some() {
            self.post(Slot::Item(name.clone()), StoredNotice::Item(item.clone()))?;
            self.effects.push(Effect::RecordChanged(name.clone()));
            let holders = self
                .content
                .get(&name)
                .into_iter()
                .flat_map(|entry| &entry.holders);
            let holders: Vec<NodeId> = holders.map(|holder| holder.node).collect();
            holders.into_iter().for_each(|id| self.mark_unread(id));
        }
        if self.content.id(&name).is_some() {
            self.index_item(&item);
        }
        Ok(())
    }

    /// The next page of the notices that concern a member, which need not be attached here. The
    /// cursor also acknowledges all that came before it.
    pub(crate) fn updates(&mut self, node: Key, mut cursor: Cursor, room: usize) -> Result<Page> {
        if self.notices.members_with(node).next().is_none() {
            return Err(Error::denied(
                "only members of the network may read its notices",
            ));
        }
        if !self.is_member(node) {
            return Ok(self.notices_about(node));
        }
        if let Some(managed) = self.nodes.get_mut(node) {
            if std::mem::take(&mut managed.must_reread) {
                cursor = Cursor::default();
            } else {
                managed.read_to = self.notices.position_of(cursor);
                managed
                    .unread_until
                    .take_if(|until| *until <= managed.read_to);
            }
        }
        Ok(self.notices.page_of(cursor, room, |slot| match slot {
            Slot::Supernode(_)
            | Slot::Revocation { .. }
            | Slot::NetworkPolicy(_)
            | Slot::Bulletin(_) => true,
            Slot::Member(_, key) => *key == node,
            Slot::Overlooked { owner, .. } => *owner == node,
            Slot::Attachment(_)
            | Slot::Schema(_)
            | Slot::Release(_)
            | Slot::Succession { .. }
            | Slot::Replica(..) => false,
            Slot::Item(name) => self.holds(node, name),
        }))
    }

    /// What a revoked member or a dismissed supernode may still read: the notices about itself and
    /// its issuer, which say why it is out or that it is back in.
    pub(crate) fn notices_about(&self, former: Key) -> Page {
        let issuers = self
            .notices
            .members_with(former)
            .map(|member| member.issuer().key());
        let subjects: Vec<Key> = issuers.chain([former]).collect();
        let page = self.notices.page(Cursor::default(), |slot| {
            matches!(slot, Slot::Supernode(key) | Slot::Revocation { key, .. } if subjects.contains(key))
        });
        Page {
            cursor: Cursor::default(),
            more: false,
            ..page
        }
    }
}
