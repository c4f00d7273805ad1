//! Keeping the newest events of a listing, with those of one use and kind folded into one.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use jiff::Timestamp;
use phera_wire::audit::{Decision, Entry, Event, Kind, Portion};
use phera_wire::{ItemName, MemberName, UseId};

use crate::runtime::text::list;

/// Caps the memory that one use takes. Its further events are listed on their own.
const MAX_FOLDED: usize = 256;

/// Events of one use that are further apart than this are listed on their own too.
const LONGEST_GAP: Duration = Duration::from_secs(3600);

/// Askers choose the ids of their uses. So events are folded only if they also agree in all that an
/// auditor reads from them.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Likeness {
    use_id: UseId,
    kind: u8,
    decision: u8,
    action: String,
    subject: MemberName,
    card: Option<MemberName>,
    item: Option<ItemName>,
    version: Option<u64>,
    portion: Portion,
    flags: [bool; 3],
    roles: String,
    /// Such as the node at which a card was used. Refusals are worded by each refuser.
    detail: Option<String>,
}

impl Likeness {
    fn of(entry: &Entry) -> Option<Self> {
        let event = &entry.event;
        Some(Self {
            use_id: entry.use_id?,
            kind: event.kind as u8,
            decision: event.decision as u8,
            action: event.action.clone(),
            subject: event.subject.clone(),
            card: event.card.clone(),
            item: event.item.clone(),
            version: event.version,
            portion: entry.portion.clone(),
            flags: [event.view, event.offline, event.hidden],
            roles: list(&event.roles),
            detail: event
                .detail
                .clone()
                .filter(|_| event.decision == Decision::Permit),
        })
    }
}

/// An event's time, and then the order in which it was read.
type Rank = (Timestamp, u64);

/// The events that are shown as one.
struct Folded {
    likeness: Option<Likeness>,
    portion: Portion,
    events: Vec<Event>,
}

pub(super) struct Newest {
    limit: usize,
    kept: BTreeMap<Rank, Folded>,
    places: HashMap<Likeness, Rank>,
    read: u64,
    omitted: u64,
}

impl Newest {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            kept: BTreeMap::new(),
            places: HashMap::new(),
            read: 0,
            omitted: 0,
        }
    }

    pub(super) fn add(&mut self, entry: Entry) {
        let (likeness, event, portion) = (Likeness::of(&entry), entry.event, entry.portion);
        self.read += 1;
        let mut place = (event.time, self.read);
        let earlier = likeness.as_ref().and_then(|it| self.places.get(it));
        let earlier = earlier.filter(|at| {
            let events = &self.kept[at].events;
            events.len() < MAX_FOLDED && events[0].when().distance(event.when()) <= LONGEST_GAP
        });
        let mut events = Vec::new();
        if let Some((at, folded)) = earlier.and_then(|at| self.kept.remove_entry(at)) {
            // A use begins with its first transfer, and ends with its last.
            place = match event.kind {
                Kind::End | Kind::Stop => place.max(at),
                _ => place.min(at),
            };
            events = folded.events;
        }
        if !events.iter().any(|known| is_repeat(known, &event)) {
            events.push(event);
        }
        self.places.extend(likeness.clone().map(|it| (it, place)));
        self.kept.insert(
            place,
            Folded {
                likeness,
                portion,
                events,
            },
        );

        if self.kept.len() > self.limit
            && let Some((at, oldest)) = self.kept.pop_first()
        {
            self.omitted += 1;
            if let Some(likeness) = oldest
                .likeness
                .filter(|it| self.places.get(it) == Some(&at))
            {
                self.places.remove(&likeness);
            }
        }
    }

    /// The events, oldest first, and how many older ones were left out.
    pub(super) fn finish(self) -> (Vec<Entry>, u64) {
        let events = self.kept.into_iter().filter_map(|((time, _), folded)| {
            let mut entry = Entry::new(as_one(time, folded.events)?, None);
            entry.portion = folded.portion;
            Some(entry)
        });
        (events.collect(), self.omitted)
    }
}

/// A host that changes supernodes can hand one record to both.
fn is_repeat(known: &Event, other: &Event) -> bool {
    let source = known.source.clone();
    *known
        == Event {
            source,
            ..other.clone()
        }
}

fn as_one(time: Timestamp, events: Vec<Event>) -> Option<Event> {
    let first = events.first()?.clone();
    let bytes = events.iter().filter_map(|it| it.bytes);
    let mut others: Vec<_> = events.iter().filter_map(|it| it.host.as_ref()).collect();
    others.retain(|host| Some(*host) != first.host.as_ref());
    others.sort();
    others.dedup();
    let also = (!others.is_empty()).then(|| format!("also at {}", list(others)));
    let is_repeated = first.kind == Kind::Transfer && events.len() > 1;
    let times = is_repeated.then(|| format!("in {} transfers", events.len()));
    let notes: Vec<_> = first
        .detail
        .iter()
        .cloned()
        .chain(times)
        .chain(also)
        .collect();
    Some(Event {
        time,
        bytes: bytes.reduce(u64::saturating_add),
        detail: (!notes.is_empty()).then(|| notes.join("; ")),
        ..first
    })
}

#[cfg(test)]
mod tests {
    use phera_wire::Time;

    use super::*;

    fn at(host: &str, millis: i64, kind: Kind, use_id: UseId) -> Entry {
        let host: MemberName = format!("{host}@o").parse().unwrap();
        let event = Event {
            subject: "bob@o".parse().unwrap(),
            host: Some(host.clone()),
            bytes: (kind == Kind::End).then_some(10),
            ..Event::new(Time::from_millis(millis), &host, kind, "get")
        };
        Entry::from_json(&Entry::new(event, Some(use_id)).to_json()).unwrap()
    }

    fn listed(limit: usize, entries: &[Entry]) -> (Vec<Event>, u64) {
        let mut newest = Newest::new(limit);
        entries.iter().for_each(|it| newest.add(it.clone()));
        let (entries, omitted) = newest.finish();
        (entries.into_iter().map(|it| it.event).collect(), omitted)
    }

    #[test]
    fn a_use_at_two_hosts_is_one_transfer_and_one_end() {
        let id = UseId::random();
        let end = at("h1", 5, Kind::End, id);
        let mut handed_in_twice = end.clone();
        handed_in_twice.event.source = Some("sn2@o".parse().unwrap());
        let entries = [
            at("h1", 2, Kind::Transfer, id),
            end,
            handed_in_twice,
            at("h2", 1, Kind::Transfer, id),
            at("h2", 9, Kind::End, id),
        ];
        let (events, omitted) = listed(10, &entries);
        let summary = |it: &Event| (it.kind, it.when().millis(), it.bytes);
        assert_eq!(
            Vec::from_iter(events.iter().map(summary)),
            [(Kind::Transfer, 1, None), (Kind::End, 9, Some(20))]
        );
        assert_eq!(events[1].detail.as_deref(), Some("also at h2@o"));
        assert_eq!(omitted, 0);
    }

    #[test]
    fn an_id_cannot_hide_a_use_behind_another_members_or_items() {
        let first = at("h1", 1, Kind::Transfer, UseId::random());
        let (mut by_eve, mut of_another) = (first.clone(), first.clone());
        by_eve.event.subject = "eve@o".parse().unwrap();
        of_another.event.item = Some("alice@o/y".parse().unwrap());
        let again = at("h1", 2, Kind::Transfer, UseId::random());
        let mut long_before = first.clone();
        long_before.event.time = Timestamp::from_second(-4000).unwrap();
        let entries = [long_before, first, by_eve, of_another, again];
        assert_eq!(listed(10, &entries).0.len(), 5);
        let (newest, omitted) = listed(1, &entries);
        assert_eq!((newest[0].when().millis(), omitted), (2, 4));
    }
}
