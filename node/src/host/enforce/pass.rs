//! A request whose signatures have been verified.

use std::sync::Arc;

use phera_wire::audit::{Event, Portion};
use phera_wire::message::Part;
use phera_wire::{
    CLOCK_TOLERANCE, Card, Digest, Grant, GrantAction, Label, Leg, Member, MemberName, QueryId,
    Resources, Time, UseId, Verified,
};

use crate::uplink::Grantor;

/// Who is at the other end. Their signatures hold; whether they have since expired or been revoked
/// is asked at each check.
pub(super) struct Holder {
    pub(super) node: Arc<Member>,
    /// The roles that they activate.
    pub(super) roles: Vec<Label>,
    pub(super) card: Option<Card>,
    /// The member that the card is lent to.
    pub(super) borrower: Option<Arc<Member>>,
}

impl Holder {
    /// Whom the use is charged to.
    pub(super) fn name(&self) -> &MemberName {
        let card = self.card.as_ref().map(|card| &card.name);
        let borrower = self.borrower.as_ref().map(|borrower| borrower.name());
        borrower.or(card).unwrap_or(self.node.name())
    }

    pub(super) fn describe(&self, event: Event) -> Event {
        let event = event.with_roles(&self.roles);
        Event {
            subject: self.name().clone(),
            card: self.card.as_ref().map(|card| card.name.clone()),
            detail: event.detail.or_else(|| {
                self.card
                    .as_ref()
                    .map(|_| format!("at the node of {}", self.node.name()))
            }),
            ..event
        }
    }
}

/// The one part of the version that a pass is for.
#[derive(Clone)]
pub(super) struct AskedPart {
    pub(super) digest: Digest,
    /// What the trail calls it. A listing has no name.
    portion: Option<Portion>,
}

/// A verified grant in the hands of the member that it names. It is from this host's supernode, or
/// from the host itself while that is offline.
pub(crate) struct Pass {
    pub(super) grant: Verified<Grant>,
    /// Absent for a grant of the host's own.
    pub(super) grantor: Option<Grantor>,
    pub(super) holder: Holder,
    /// The holder's resources, if it copies the item in order to host it.
    pub(super) as_host: Option<Resources>,
    pub(super) part: Option<AskedPart>,
    /// When the transfer began, by this host's own clock.
    pub(super) began: Time,
}

impl Pass {
    pub(crate) fn leg(&self) -> Option<Leg> {
        self.grant.leg
    }

    /// Whom the use is charged to.
    pub(crate) fn name(&self) -> &MemberName {
        self.holder.name()
    }

    pub(crate) fn node(&self) -> &Member {
        &self.holder.node
    }

    pub(crate) fn use_id(&self) -> UseId {
        UseId::of_grant(&self.grant)
    }

    /// The same pass, for one part. A grant that names a part holds only for that one.
    #[must_use]
    pub(crate) fn for_part(self, part: Option<&Part>) -> Self {
        let asked = |part: &Part| AskedPart {
            digest: part.digest(),
            portion: (part.path()).map(|it| Portion::new(&String::from_utf8_lossy(it), None)),
        };
        let part = part.map(asked);
        Self { part, ..self }
    }

    /// Replaces the reader's words for the part with what it has turned out to be.
    pub(crate) fn name_part(&mut self, portion: Option<Portion>) {
        if let Some(part) = &mut self.part {
            part.portion = portion;
        }
    }

    pub(crate) fn portion(&self) -> Option<&Portion> {
        self.part.as_ref()?.portion.as_ref()
    }

    pub(super) fn is_granted_its_part(&self) -> bool {
        (self.part.as_ref()).is_some_and(|it| self.grant.veil == Some(it.digest))
    }

    /// The query that the grant answered, for logs.
    pub(crate) fn query(&self) -> QueryId {
        QueryId::behind(&self.grant)
    }

    pub(crate) fn is_offline(&self) -> bool {
        self.grantor.is_none()
    }

    /// Fills in an audit event with the holder, the action and the item.
    pub(crate) fn describe(&self, event: Event) -> Event {
        let action = match self.grant.action {
            GrantAction::Get if self.part.is_some() && self.portion().is_none() => "ls",
            GrantAction::Get | GrantAction::Render => "get",
            GrantAction::Place => "place",
            GrantAction::Copy => "copy",
            GrantAction::Put => "put",
        };
        // Reports match this time against card loans, which supernodes' clocks timed.
        let time = self
            .grantor
            .map_or(event.when(), |it| it.time(event.when()));
        // That clock is only estimated, and a use cannot have come before its grant.
        let time = self.grant.issued.clamp(time, time + CLOCK_TOLERANCE);
        self.holder.describe(Event {
            time: time.timestamp(),
            action: action.into(),
            item: Some(self.grant.item.clone()),
            version: Some(self.grant.version),
            offline: self.is_offline(),
            view: self.grant.veil.is_some() && !self.is_granted_its_part(),
            ..event
        })
    }
}
