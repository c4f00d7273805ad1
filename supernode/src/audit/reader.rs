//! Reading the network's trail, one supernode's after another, and who may see which event.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_net::Overlay;
use phera_net::trail::Trail;
use phera_wire::audit::{Entry, Event};
use phera_wire::message::{ReadTrail, TrailCursor, TrailPage, TrailPosition};
use phera_wire::{CLOCK_TOLERANCE, Error, ItemName, Key, MemberName, Result, Supernode};

use super::collector::Collector;
use crate::peers::{Link, Links};
use crate::state::{SharedState, Tenure};

/// The most pages that are read from one supernode: twice what a trail of the default size takes.
const MAX_PAGES: u32 = 8000;

enum Audience {
    /// This supernode's own operator.
    Everything,
    /// Another supernode's operator sees what concerns the organisations that it vouches for.
    Operator(Arc<Supernode>),
    /// A member sees what concerns its items, and not those of an earlier bearer of its name.
    Owner {
        name: MemberName,
        tenure: Option<Tenure>,
        /// Placed items can outlive their owner, and go on being asked for.
        anothers: BTreeSet<ItemName>,
    },
}

impl Audience {
    /// Where its part of this supernode's trail starts, if that is known and is not the beginning.
    fn start(&self) -> Option<TrailPosition> {
        match self {
            Self::Owner { tenure, .. } => tenure.as_ref()?.trail_start,
            _ => None,
        }
    }

    /// Whether it may see an event from [`Self::start`] on, in the trail of the supernode `keeper`.
    fn may_see(&self, event: &Event, keeper: &MemberName) -> bool {
        let owner = event.item.as_ref().map(|item| item.owner());
        match self {
            Self::Everything => true,
            Self::Owner {
                name,
                tenure,
                anothers,
            } => {
                // A host may hand in an event long after it happened, so its place says too little.
                let is_in_place = self.start().is_some() && event.recorder == *keeper;
                owner == Some(name)
                    && tenure.is_none_or(|it| is_in_place || it.since <= event.when())
                    && event.item.as_ref().is_none_or(|it| !anothers.contains(it))
            }
            Self::Operator(supernode) => {
                let askers = [Some(&event.subject), event.card.as_ref()];
                let askers = askers.into_iter().filter(|_| !event.hidden);
                let mut concerned = askers.chain([owner, event.host.as_ref()]).flatten();
                concerned.any(|name| supernode.vouching.orgs.contains(&name.org))
            }
        }
    }
}

/// File names are content, which an operator does not learn by vouching only for their reader.
fn as_shown_to(supernode: &Supernode, json: String) -> String {
    let Some(entry) = Entry::from_json(&json)
        .ok()
        .filter(|it| it.portion.path.is_some())
    else {
        return json;
    };
    let owner = entry.event.item.as_ref().map(ItemName::owner);
    let is_its_own = |name: &MemberName| supernode.vouching.orgs.contains(&name.org);
    match owner.is_some_and(is_its_own) || entry.event.host.as_ref().is_some_and(is_its_own) {
        true => json,
        false => entry.without_portion().to_json(),
    }
}

pub(crate) struct TrailReader {
    state: Arc<SharedState>,
    links: Arc<Links>,
    overlay: Overlay,
    trail: Arc<Trail>,
    collector: Arc<Collector>,
}

impl TrailReader {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        overlay: Overlay,
        trail: Arc<Trail>,
        collector: Arc<Collector>,
    ) -> Self {
        Self {
            state,
            links,
            overlay,
            trail,
            collector,
        }
    }

    /// A page of this supernode's own trail, for another supernode.
    pub(crate) async fn read_for_supernode(
        &self,
        peer: Key,
        read: &ReadTrail,
    ) -> Result<TrailPage> {
        self.own_page(read, read.cursor.position, self.audience(peer, read)?)
            .await
    }

    /// A page of the network's trail, for an owner.
    pub(crate) async fn read_for_node(&self, node: Key, read: &ReadTrail) -> Result<TrailPage> {
        match &read.owner {
            Some((warrant, _)) if warrant.signer() == node => self.read(read).await,
            _ => Err(Error::denied(
                "a member may read only the trail of its own items",
            )),
        }
    }

    /// The next page from whichever supernode the cursor has come to.
    pub(crate) async fn read(&self, read: &ReadTrail) -> Result<TrailPage> {
        let audience = self.audience(self.state.me(), read)?;
        let mut keys: Vec<Key> = self.links.all().iter().map(|link| link.key).collect();
        keys.push(self.state.me());
        keys.sort();
        let mut ahead = keys.into_iter().filter(|key| *key >= read.cursor.supernode);
        let start_of = |supernode| TrailCursor {
            supernode,
            ..TrailCursor::default()
        };
        let Some(cursor) = ahead.next().map(start_of).map(|it| it.max(read.cursor)) else {
            return Ok(TrailPage::default());
        };
        let mut page = match self.links.get(cursor.supernode) {
            None => self.own_page(read, cursor.position, audience).await?,
            Some(link) => {
                self.others_page(
                    &link,
                    ReadTrail {
                        cursor,
                        ..read.clone()
                    },
                )
                .await
            }
        };
        let next = page.next.filter(|next| next.position > cursor.position);
        let next = next.map(|next| TrailCursor {
            position: next.position,
            pages: cursor.pages.saturating_add(1),
            ..cursor
        });
        page.next = next.or(ahead.next().map(start_of));
        Ok(page)
    }

    /// A page of another supernode's trail, with each event marked as coming from it. One that
    /// fails, or never stops sending pages, is reported as silent.
    async fn others_page(&self, link: &Link, read: ReadTrail) -> TrailPage {
        let is_endless = read.cursor.pages > MAX_PAGES;
        let answer = link.while_up(self.overlay.call(link.key, read)).await;
        let Some(TrailPage { events, next, .. }) = answer.ok().filter(|_| !is_endless) else {
            return TrailPage {
                silent: vec![link.name.clone()],
                ..TrailPage::default()
            };
        };
        let mark = |mut entry: Entry| {
            entry.event.source = Some(link.name.clone());
            entry.to_json()
        };
        let events = events
            .iter()
            .filter_map(|it| Entry::from_json(it).ok())
            .map(mark);
        TrailPage {
            events: events.collect(),
            next,
            silent: Vec::new(),
        }
    }

    fn audience(&self, collector: Key, read: &ReadTrail) -> Result<Audience> {
        let state = self.state.read();
        let (trust, now) = (state.trust(), self.state.now());
        let Some((warrant, chain)) = &read.owner else {
            return Ok(match collector == self.state.me() {
                true => Audience::Everything,
                false => Audience::Operator(trust.supernode(collector, now)?.clone()),
            });
        };
        let owner = trust.member(chain, warrant.signer(), now)?;
        trust.subject(&owner, &[])?;
        let warrant = warrant.verify(owner.key, trust.network())?;
        let asked = now.clamp(
            warrant.asked - CLOCK_TOLERANCE,
            warrant.asked + CLOCK_TOLERANCE,
        );
        now.check_clock(asked, "the request")?;
        if warrant.via != collector {
            return Err(Error::denied("the owner asked through another supernode"));
        }
        let tenure = state.tenure(&owner);
        let placed = tenure.iter().flat_map(|_| state.notices().items());
        let anothers = placed.filter(|item| item.owner().impersonates(&owner));
        Ok(Audience::Owner {
            name: owner.name().clone(),
            tenure,
            anothers: anothers.map(|item| item.name().clone()).collect(),
        })
    }

    async fn own_page(
        &self,
        read: &ReadTrail,
        from: TrailPosition,
        audience: Audience,
    ) -> Result<TrailPage> {
        if from == TrailPosition::default() {
            self.collector.collect().await;
        }
        let from = from.max(audience.start().unwrap_or_default());
        let may_see = |event: &Event| audience.may_see(event, self.state.name());
        let reading = || self.trail.page(from, &read.filter, may_see);
        let (events, next) =
            tokio::task::block_in_place(reading).map_err(|error| match audience {
                Audience::Everything => error,
                _ => Error::unavailable(format_args!(
                    "supernode {} cannot read its trail",
                    self.state.name()
                )),
            })?;
        let shown = |json| match &audience {
            Audience::Operator(supernode) => as_shown_to(supernode, json),
            _ => json,
        };
        Ok(TrailPage {
            events: events.into_iter().map(shown).collect(),
            next: next.map(|position| TrailCursor {
                supernode: self.state.me(),
                position,
                pages: 0,
            }),
            silent: Vec::new(),
        })
    }
}
