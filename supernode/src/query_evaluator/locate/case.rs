//! One request for one item, and what its asker may know of that item.

use phera_policy::{Action, Attributes, Request};
use phera_wire::message::{Locate, Mode, Open, VersionSummary};
use phera_wire::{Error, Grant, Item, Leg, Term, Time, Version, random_bytes, rounded_size};

use crate::query_evaluator::admission::Asker;
use crate::state::content_manager::{Holder, IndexedItem, ItemId};
use crate::state::{Node, State};

/// One request to locate an item, with all that deciding it reads.
pub(super) struct Case<'a> {
    pub(super) state: &'a State,
    pub(super) asker: &'a Asker,
    pub(super) locate: &'a Locate,
    pub(super) id: ItemId,
    pub(super) entry: &'a IndexedItem,
    pub(super) item: &'a Item,
    pub(super) renewed: Option<Grant>,
    /// When the use began, which is the time that a rule's `when` reads.
    pub(super) began: Time,
    pub(super) now: Time,
}

impl<'a> Case<'a> {
    pub(super) fn item(&self) -> &'a Item {
        self.item
    }

    pub(super) fn node(&self, holder: &Holder) -> &'a Node {
        &self.state.nodes()[holder.node]
    }

    pub(super) fn request(
        &self,
        action: Action,
        version: &'a Version,
        host: &'a Attributes,
    ) -> Request<'a> {
        let roles = self.state.trust().roles();
        self.asker.asks(
            self.item()
                .request(roles, action, version, host, self.began),
        )
    }

    pub(super) fn is_listed_at(&self, version: &'a Version, holder: &Holder) -> bool {
        let request = self.request(Action::List, version, &self.node(holder).attributes);
        self.item().access().permits(&request)
            || self.permits_otherwise(Action::List, version, holder)
    }

    /// Whether `access` would permit it under another choice of roles.
    fn permits_otherwise(&self, action: Action, version: &'a Version, holder: &Holder) -> bool {
        let request = self.request(action, version, &self.node(holder).attributes);
        let (roles, access) = (self.state.trust().roles(), self.item().access());
        let mut others = self
            .asker
            .subject
            .iter()
            .flat_map(|it| it.alternatives(roles));
        others.any(|other| access.permits(&request.subject(&other))) && !access.permits(&request)
    }

    /// Whether the asker may know of this version, at any of its hosts.
    pub(super) fn is_listed(&self, version: &'a Version) -> bool {
        self.entry
            .holders
            .iter()
            .any(|holder| self.is_listed_at(version, holder))
    }

    /// Whether some host would send the asker a view in place of the original.
    fn is_redacted(&self, version: &'a Version) -> bool {
        self.item().has_views()
            && self.entry.holders.iter().any(|holder| {
                let request = self.request(Action::Get, version, &self.node(holder).attributes);
                self.item().redaction(&request).is_some()
            })
    }

    pub(super) fn has_redacted_version(&self) -> bool {
        self.item()
            .versions()
            .iter()
            .any(|version| self.is_redacted(version))
    }

    pub(super) fn summary(&self, version: &'a Version) -> VersionSummary {
        let mut summary = version.manifest.summary();
        if self.is_redacted(version) {
            summary.size = rounded_size(summary.size);
        }
        summary
    }

    /// A use of so many bytes at `host`, for the ledger to judge and not record. There is none for a
    /// read that needs no ledger, or for a host that fetches a replica.
    pub(super) fn dry_run(
        &self,
        host: &Node,
        version: &Version,
        terms: Vec<Term>,
        (mode, bytes): (Mode, u64),
    ) -> Option<Open> {
        let (subject, taint) = (
            self.asker.subject.as_ref()?,
            self.state.trust().taint(version),
        );
        let is_free = terms.is_empty() && taint.is_clean() && subject.duties().is_none();
        if is_free && matches!(mode, Mode::Read { .. }) {
            return None;
        }
        Some(Open {
            subject: subject.name().clone(),
            leg: Leg {
                usage: random_bytes(),
                id: random_bytes(),
                bytes,
            },
            host: host.key(),
            item: self.item().name().clone(),
            mode,
            taint,
            terms,
            acceptances: Vec::new(),
            duties: subject.duties().cloned(),
            is_dry_run: true,
        })
    }

    /// Whether the asker could get `version` by activating other roles, and so should be told that.
    pub(super) fn hint(&self, version: &'a Version) -> Option<Error> {
        let subject = self.asker.subject.as_ref()?;
        let is_helped = |holder| self.permits_otherwise(Action::Get, version, holder);
        self.entry.holders.iter().any(is_helped).then(|| {
            Error::denied(format_args!(
                "you may not get {} with the roles that are active; --role activates others, of {}",
                self.item().name(),
                phera_net::terminal::list(subject.dormant_roles().take(16))
            ))
        })
    }
}
