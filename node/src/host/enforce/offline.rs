//! What a host allows with no supernode in reach: what its table lists, and the policies still
//! permit.

use std::sync::Arc;
use std::time::Duration;

use phera_policy::{Action, Block};
use phera_wire::audit::Event;
use phera_wire::message::Visit;
use phera_wire::{
    Error, Grant, GrantAction, Item, ItemName, Key, OfflineTable, PolicyVersions, Result, Subject,
    Time, Version, random_bytes,
};

use super::enforcer::{Enforcer, require};
use super::pass::Holder;

/// A reader who has come directly. Its signatures hold, and it may yet be refused.
pub(crate) struct Visitor(Holder);

impl Visitor {
    pub(crate) fn describe(&self, event: Event) -> Event {
        self.0.describe(Event {
            offline: true,
            ..event
        })
    }
}

impl Enforcer<'_> {
    fn table(&self) -> Result<&OfflineTable> {
        if !self.serves_offline {
            return Err(Error::denied(
                "this host serves directly only if it is set up to, and has no supernode in reach; \
                 get the item without --from",
            ));
        }
        let table = self.state.table.as_ref().ok_or_else(|| {
            Error::unavailable("this host has no offline table; it needs to reach a supernode")
        })?;
        self.state.trust.supernode(table.signer, self.now)?;
        // A clock that has been set back must not make the table last for ever.
        if table.contents.issued > self.now {
            self.now
                .check_clock(table.contents.issued, "the offline table")?;
        }
        match self.now < table.contents.expires {
            true => Ok(&table.contents),
            false => Err(Error::denied(format_args!(
                "this host's offline table expired at {}; it needs to reach a supernode",
                table.contents.expires
            ))),
        }
    }

    pub(crate) fn identify_visitor(&self, peer: Key, visit: &Visit) -> Result<Visitor> {
        self.table()?;
        self.identify(peer, &visit.passport, &visit.acting, None)
            .map(Visitor)
    }

    /// The grant that this host gives a visitor.
    pub(crate) fn grant_offline(
        &self,
        Visitor(holder): &Visitor,
        visit: &Visit,
        grant_life: Duration,
    ) -> Result<(Grant, Arc<Item>)> {
        let (state, subject) = (self.state, self.offline_subject(holder)?);
        self.check_listed(holder, &subject, &visit.item)?;
        let row = state
            .holdings
            .get(&visit.item)
            .ok_or_else(|| not_offered(&visit.item))?;
        // A version that another member put needs the owner's record as proof, and an offline offer
        // cannot carry that. So only versions that the owner has signed are served.
        let signed = row
            .held_versions()
            .filter(|it| it.manifest.version <= row.item.signed_in());
        let is_wanted = |it: &&Version| visit.version.is_none_or(|n| n == it.manifest.version);
        let version = signed
            .filter(is_wanted)
            .last()
            .ok_or_else(|| not_offered(&visit.item))?;
        let earlier = visit.renewing.as_ref().and_then(|signed| {
            let grant = signed.verify(state.me.key, state.trust.network()).ok()?;
            grant.check_current(self.now).ok()?;
            Some((grant.began, grant.id))
                .filter(|_| grant.subject == holder.node.key && grant.item == visit.item)
        });
        let (began, id) = earlier.unwrap_or((self.now, random_bytes()));
        self.check_offline_reading(&subject, &row.item, version, began)?;
        // This comes last, since it would tell a reader who may not list the item that it exists.
        self.check_item(&row.item)?;
        let grant = Grant {
            id,
            subject: holder.node.key,
            acting: visit.acting.clone(),
            borrower: None,
            action: GrantAction::Get,
            item: visit.item.clone(),
            version: version.manifest.version,
            veil: None,
            host: state.me.key,
            policies: PolicyVersions {
                item: row.item.revision(),
                host: state.policy.claim.version,
                subject: 0,
                network: state.trust.stamp_for(Some(&subject)),
            },
            leg: None,
            began,
            issued: self.now,
            expires: self.now + grant_life,
        };
        Ok((grant, row.item.clone()))
    }

    /// What policies see of an offline reader. With a card, its node's credential may have expired.
    pub(super) fn offline_subject(&self, holder: &Holder) -> Result<Subject> {
        let trust = &self.state.trust;
        let Some(card) = &holder.card else {
            trust.check_current(&holder.node, self.now)?;
            return trust.subject(&holder.node, &holder.roles);
        };
        trust.check_not_revoked(&holder.node)?;
        match trust.card(&card.name).filter(|known| known.card == card) {
            Some(known) if known.state.is_in_service() => {
                trust.bare_card_subject(card, &holder.roles)
            }
            Some(known) => Err(Error::denied(format_args!(
                "the card {} is {}",
                card.name.name, known.state
            ))),
            None => Err(Error::denied(
                "the card was made since this host last reached a supernode",
            )),
        }
    }

    pub(super) fn check_listed(
        &self,
        holder: &Holder,
        subject: &Subject,
        item: &ItemName,
    ) -> Result<()> {
        let key = holder
            .card
            .as_ref()
            .map_or(holder.node.key, |card| card.key);
        let roles = (&subject.name().org, subject.active_roles());
        match self.table()?.permits(key, roles, item) {
            true => Ok(()),
            false => Err(not_offered(item)),
        }
    }

    /// The policies are always evaluated, since the table cannot know the time of the request.
    pub(super) fn check_offline_reading(
        &self,
        subject: &Subject,
        item: &Item,
        version: &Version,
        began: Time,
    ) -> Result<()> {
        let (state, host) = (self.state, self.state.me.host_attributes(self.resources));
        let request = item.request(
            state.trust.readable_roles()?,
            Action::Get,
            version,
            &host,
            began,
        );
        let listing = item.request(state.trust.roles(), Action::List, version, &host, began);
        if !item.access().permits(&subject.asks(listing)) || subject.impersonates(item.owner()) {
            return Err(not_offered(item.name()));
        }
        require(Block::Offline, item.offline().deciding(&request), &request)?;
        let reading = self.check_reading(subject, (item, version), began, true)?;
        let obstacle = match (reading.needs_ledger, reading.redaction) {
            (false, None) => return Ok(()),
            (true, _) => "this use needs the ledger",
            (_, Some(_)) => "you may see only a view of it",
        };
        Err(Error::denied(format_args!(
            "{obstacle}, so it cannot be served offline"
        )))
    }
}

fn not_offered(item: &ItemName) -> Error {
    Error::not_found(format_args!(
        "{item} does not exist, or this host may not serve it to you offline"
    ))
}
