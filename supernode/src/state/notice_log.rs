//! The notice log: the newest notice on each subject, in the order that this supernode learnt them.
//! Other supernodes, and nodes, keep a cursor into it and read on from there.
//!
//! Positions are not saved. Each start has a new epoch, and so every reader then begins again.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use phera_wire::message::{Cursor, NoticePage, PAGE_BYTES, Page};
use phera_wire::{
    Bundle, Digest, Envelope, Error, Item, ItemName, Key, Member, MemberName, Notice,
    ReleaseReport, ReplicaReport, Result, SchemaNotice, Signed, Succession, Topic, Verified, codec,
    random_bytes,
};
use serde::{Deserialize, Serialize};

/// What the members enrolled by one supernode may put in the log: about a million placed items. A
/// notice that would pass this is refused, unless it is no larger than the one that it replaces.
const ITEM_BYTES_PER_ISSUER: usize = 2 << 30;
/// One member's part of that, so that it cannot use up its whole organisation's.
const ITEM_BYTES_PER_OWNER: usize = 512 << 20;
/// Credentials have a cap of their own, so that a log full of items cannot block enrolment.
const MEMBER_BYTES_PER_ISSUER: usize = 256 << 20;
/// About a million replicas.
const REPLICA_BYTES_PER_REPORTER: usize = 256 << 20;

/// The subject of a notice. A newer notice on the same subject replaces the older.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Slot {
    Supernode(Key),
    Revocation {
        key: Key,
        name: MemberName,
        extent: u8,
    },
    NetworkPolicy(u64),
    Bulletin(Topic),
    Member(MemberName, Key),
    Attachment(Key),
    Item(ItemName),
    Schema(Digest),
    /// The release that this member runs.
    Release(Key),
    /// An earlier record, kept for the puts that it carries until the owner signs them in.
    Overlooked {
        item: ItemName,
        revision: u64,
        owner: Key,
    },
    Succession {
        heir: Key,
        former: Key,
    },
    /// Whether this host holds this item. `None` only marks where a host's reports begin.
    Replica(Key, Option<ItemName>),
}

impl Slot {
    pub(crate) fn of_revocation((key, name, extent): (Key, MemberName, u8)) -> Self {
        Self::Revocation { key, name, extent }
    }
}

/// A notice in the log. Those that are often looked up are kept verified and parsed.
pub(crate) enum StoredNotice {
    Plain(Box<Notice>),
    Member(Arc<Member>),
    Item(Arc<Item>),
    /// With the member that first registered it.
    Schema(Box<Signed<Bundle>>, Arc<Member>),
    Release(Box<(Signed<ReleaseReport>, Verified<ReleaseReport>)>),
    Overlooked(Arc<Item>),
    Succession(Box<Signed<Succession>>),
    Replica(Box<(Signed<ReplicaReport>, Verified<ReplicaReport>)>),
}

impl StoredNotice {
    /// Its form for a reader of the first release, if it is of a kind that had one.
    pub(super) fn notice(&self) -> Option<Notice> {
        Some(match self {
            Self::Plain(notice) => (**notice).clone(),
            Self::Member(member) => Notice::Member(member.chain().clone()),
            Self::Item(item) | Self::Overlooked(item) => Notice::Item(item.dossier()),
            Self::Schema(bundle, owner) => Notice::Schema(SchemaNotice {
                bundle: (**bundle).clone(),
                owner: owner.chain().clone(),
            }),
            Self::Release(_) | Self::Succession(_) | Self::Replica(_) => return None,
        })
    }

    fn envelope(&self) -> Option<Envelope> {
        match self {
            Self::Release(report) => Some((&report.0).into()),
            Self::Succession(signed) => Some((&**signed).into()),
            Self::Replica(report) => Some((&report.0).into()),
            _ => self.notice().as_ref().map(Envelope::from),
        }
    }
}

/// Whose cap a notice counts against.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Account {
    Members { issuer: Key },
    Items { issuer: Key },
    Owner(Key),
    Replicas { reporter: Key },
}

impl Account {
    /// The other kinds need no cap here: `Trust` caps revocations and bulletins, each member has
    /// one attachment, release report and succession, and the root signs the rest.
    fn all_of(stored: &StoredNotice) -> Vec<Self> {
        match stored {
            StoredNotice::Plain(_) | StoredNotice::Release(_) | StoredNotice::Succession(_) => {
                Vec::new()
            }
            StoredNotice::Member(member) => vec![Self::Members {
                issuer: member.issuer().key(),
            }],
            StoredNotice::Item(item) | StoredNotice::Overlooked(item) => {
                Self::of_owner(item.owner())
            }
            StoredNotice::Schema(_, owner) => Self::of_owner(owner),
            StoredNotice::Replica(report) => vec![Self::Replicas {
                reporter: report.0.signer(),
            }],
        }
    }

    fn of_owner(owner: &Member) -> Vec<Self> {
        let issuer = owner.issuer().key();
        vec![Self::Items { issuer }, Self::Owner(owner.key)]
    }

    fn room(self) -> usize {
        match self {
            Self::Members { .. } => MEMBER_BYTES_PER_ISSUER,
            Self::Items { .. } => ITEM_BYTES_PER_ISSUER,
            Self::Owner(_) => ITEM_BYTES_PER_OWNER,
            Self::Replicas { .. } => REPLICA_BYTES_PER_REPORTER,
        }
    }
}

struct LogEntry {
    position: u64,
    stored: StoredNotice,
    bytes: usize,
}

pub(crate) struct NoticeLog {
    head: Cursor,
    entries: BTreeMap<Slot, LogEntry>,
    order: BTreeMap<u64, Slot>,
    /// The names under which each key has a credential.
    names: HashMap<Key, Vec<MemberName>>,
    /// The bytes that count against each cap.
    charged: HashMap<Account, usize>,
}

impl NoticeLog {
    pub(crate) fn new() -> Self {
        Self {
            head: Cursor {
                epoch: u64::from_le_bytes(random_bytes()),
                position: 0,
            },
            entries: BTreeMap::new(),
            order: BTreeMap::new(),
            names: HashMap::new(),
            charged: HashMap::new(),
        }
    }

    pub(crate) fn head(&self) -> Cursor {
        self.head
    }

    /// The position up to which a reader at `cursor` has read this log.
    pub(crate) fn position_of(&self, cursor: Cursor) -> u64 {
        if cursor.epoch == self.head.epoch {
            cursor.position.min(self.head.position)
        } else {
            0
        }
    }

    /// Refuses a notice of this size if it would pass a cap.
    pub(super) fn check_room(
        &self,
        slot: &Slot,
        stored: &StoredNotice,
        bytes: usize,
    ) -> Result<()> {
        let growth =
            bytes.saturating_sub(self.entries.get(slot).map_or(0, |replaced| replaced.bytes));
        let has_room =
            |account: Account| self.charged.get(&account).unwrap_or(&0) + growth <= account.room();
        if growth == 0 || Account::all_of(stored).into_iter().all(has_room) {
            return Ok(());
        }
        Err(Error::failed(
            "this member, or its supernode, has used up its share of the network's records; remove \
             some items, or publish small files together as a folder",
        ))
    }

    /// Whether this many credentials would fit, were each as large as one can be.
    pub(crate) fn check_room_for_members(&self, issuer: Key, count: usize) -> Result<()> {
        const LARGEST: usize = 16 << 10;
        let charged = self.charged.get(&Account::Members { issuer }).unwrap_or(&0);
        match charged + count * LARGEST <= MEMBER_BYTES_PER_ISSUER {
            true => Ok(()),
            false => Err(Error::failed(
                "this supernode may not have room for so many members; import fewer at a time",
            )),
        }
    }

    /// Adds a notice at the end, in place of any earlier one in its slot.
    pub(super) fn post(&mut self, slot: Slot, stored: StoredNotice, bytes: usize) {
        self.head.position += 1;
        let position = self.head.position;
        for account in Account::all_of(&stored) {
            *self.charged.entry(account).or_default() += bytes;
        }
        match self.entries.insert(
            slot.clone(),
            LogEntry {
                position,
                stored,
                bytes,
            },
        ) {
            Some(replaced) => {
                self.order.remove(&replaced.position);
                for account in Account::all_of(&replaced.stored) {
                    *self.charged.entry(account).or_default() -= replaced.bytes;
                }
            }
            None => {
                if let Slot::Member(name, key) = &slot {
                    self.names.entry(*key).or_default().push(name.clone());
                }
            }
        }
        self.order.insert(position, slot);
    }

    pub(super) fn withdraw(&mut self, slot: &Slot) {
        if let Some(entry) = self.entries.remove(slot) {
            self.order.remove(&entry.position);
            for account in Account::all_of(&entry.stored) {
                *self.charged.entry(account).or_default() -= entry.bytes;
            }
        }
    }

    /// Where the notice on this subject is in the log.
    pub(super) fn position(&self, slot: &Slot) -> Option<u64> {
        self.entries.get(slot).map(|entry| entry.position)
    }

    /// The earlier records of an item that carry puts which its present record lacks.
    pub(crate) fn overlooked(
        &self,
        item: &ItemName,
    ) -> impl Iterator<Item = (&Slot, &Arc<Item>)> + use<'_> {
        let [first, last] = [(0, 0), (u64::MAX, 0xff)].map(|(revision, byte)| Slot::Overlooked {
            item: item.clone(),
            revision,
            owner: Key([byte; 32]),
        });
        let entries = self.entries.range(first..=last);
        entries.filter_map(|(slot, entry)| match &entry.stored {
            StoredNotice::Overlooked(item) => Some((slot, item)),
            _ => None,
        })
    }

    /// What an earlier key has signed for this one.
    pub(super) fn succession(&self, heir: Key) -> Option<&Signed<Succession>> {
        let [first, last] = [0, 0xff].map(|byte| Slot::Succession {
            heir,
            former: Key([byte; 32]),
        });
        match &self.entries.range(first..=last).next()?.1.stored {
            StoredNotice::Succession(signed) => Some(signed),
            _ => None,
        }
    }

    /// Has readers meet a notice again, after all that is in the log now.
    pub(super) fn move_to_end(&mut self, slot: Slot) {
        if let Some(entry) = self.entries.get_mut(&slot) {
            self.head.position += 1;
            self.order.remove(&entry.position);
            entry.position = self.head.position;
            self.order.insert(entry.position, slot);
        }
    }

    /// The notices after `cursor` whose subjects are `wanted`, of the kinds that every release
    /// reads.
    pub(crate) fn page(&self, cursor: Cursor, wanted: impl Fn(&Slot) -> bool) -> Page {
        self.page_of(cursor, PAGE_BYTES, wanted)
    }

    /// The same, ending with the notice that fills `room` bytes.
    pub(crate) fn page_of(
        &self,
        cursor: Cursor,
        room: usize,
        wanted: impl Fn(&Slot) -> bool,
    ) -> Page {
        let (notices, cursor, more) = self.cut_page(cursor, room, wanted, StoredNotice::notice);
        Page {
            notices,
            cursor,
            more,
        }
    }

    /// The notices of every kind after `cursor`, for a reader that can skip those it does not know.
    pub(crate) fn extensible_page(&self, cursor: Cursor, room: usize) -> NoticePage {
        let (entries, cursor, more) = self.cut_page(cursor, room, |_| true, StoredNotice::envelope);
        NoticePage::new(entries, cursor, more)
    }

    /// One page, where to read on from, and whether there may be more. What is left out takes no
    /// room, since the first release takes an empty page for the end of the log.
    fn cut_page<T: Serialize>(
        &self,
        cursor: Cursor,
        room: usize,
        wanted: impl Fn(&Slot) -> bool,
        to_wire: fn(&StoredNotice) -> Option<T>,
    ) -> (Vec<T>, Cursor, bool) {
        let (mut page, mut bytes) = (Vec::new(), 0);
        let unread = (Bound::Excluded(self.position_of(cursor)), Bound::Unbounded);
        for (&position, slot) in self.order.range(unread).filter(|(_, slot)| wanted(slot)) {
            let Some(entry) = to_wire(&self.entries[slot].stored) else {
                continue;
            };
            bytes += codec::encode(&entry).len();
            page.push(entry);
            if bytes >= room {
                return (
                    page,
                    Cursor {
                        position,
                        ..self.head
                    },
                    true,
                );
            }
        }
        (page, self.head, false)
    }

    /// The newest report on a member's release, with the supernode that signed it.
    pub(super) fn release_report(&self, member: Key) -> Option<(Key, &ReleaseReport)> {
        match &self.entries.get(&Slot::Release(member))?.stored {
            StoredNotice::Release(report) => Some((report.0.signer(), &report.1)),
            _ => None,
        }
    }

    pub(super) fn replica_report(&self, host: Key, item: &ItemName) -> Option<&ReplicaReport> {
        replica_report_in(self.entries.get(&Slot::Replica(host, Some(item.clone())))?)
    }

    pub(super) fn replica_reports(&self, host: Key) -> impl Iterator<Item = &ReplicaReport> {
        self.entries
            .range(Slot::Replica(host, None)..)
            .map_while(move |(_, entry)| replica_report_in(entry).filter(|it| it.host == host))
    }

    /// Whether exactly this notice is in this slot.
    pub(super) fn holds(&self, slot: &Slot, notice: &Notice) -> bool {
        self.plain(slot) == Some(notice)
    }

    pub(super) fn plain(&self, slot: &Slot) -> Option<&Notice> {
        match &self.entries.get(slot)?.stored {
            StoredNotice::Plain(notice) => Some(notice),
            _ => None,
        }
    }

    pub(crate) fn schema(&self, digest: Digest) -> Option<&Signed<Bundle>> {
        match &self.entries.get(&Slot::Schema(digest))?.stored {
            StoredNotice::Schema(bundle, _) => Some(bundle),
            _ => None,
        }
    }

    pub(crate) fn member(&self, name: &MemberName, key: Key) -> Option<&Arc<Member>> {
        self.members_named(name).find(|member| member.key == key)
    }

    /// Every key that has had this name, revoked ones too.
    pub(crate) fn members_named(
        &self,
        name: &MemberName,
    ) -> impl Iterator<Item = &Arc<Member>> + use<'_> {
        let [first, last] = [0, 0xff].map(|byte| Slot::Member(name.clone(), Key([byte; 32])));
        self.entries
            .range(first..=last)
            .filter_map(|(_, entry)| member_in(entry))
    }

    /// The credentials issued to a key. There is one, unless a supernode has given the key a second
    /// name.
    pub(crate) fn members_with(&self, key: Key) -> impl Iterator<Item = &Arc<Member>> {
        self.names
            .get(&key)
            .into_iter()
            .flatten()
            .filter_map(move |name| self.member(name, key))
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &Arc<Member>> {
        self.members_after(None)
    }

    /// In order of name.
    pub(crate) fn members_after(
        &self,
        name: Option<MemberName>,
    ) -> impl Iterator<Item = &Arc<Member>> {
        let last_skipped = name.map_or(Slot::NetworkPolicy(0), |name| {
            Slot::Member(name, Key([0xff; 32]))
        });
        let end = Slot::Attachment(Key([0; 32]));
        self.entries
            .range((Bound::Excluded(last_skipped), Bound::Excluded(end)))
            .filter_map(|(_, entry)| member_in(entry))
    }

    pub(crate) fn item(&self, name: &ItemName) -> Option<&Arc<Item>> {
        item_in(self.entries.get(&Slot::Item(name.clone()))?)
    }

    pub(crate) fn items(&self) -> impl Iterator<Item = &Arc<Item>> {
        self.entries
            .range(Slot::Attachment(Key([0xff; 32]))..Slot::Release(Key([0; 32])))
            .filter_map(|(_, entry)| item_in(entry))
    }
}

fn member_in(entry: &LogEntry) -> Option<&Arc<Member>> {
    match &entry.stored {
        StoredNotice::Member(member) => Some(member),
        _ => None,
    }
}

fn item_in(entry: &LogEntry) -> Option<&Arc<Item>> {
    match &entry.stored {
        StoredNotice::Item(item) => Some(item),
        _ => None,
    }
}

fn replica_report_in(entry: &LogEntry) -> Option<&ReplicaReport> {
    match &entry.stored {
        StoredNotice::Replica(report) => Some(&report.1),
        _ => None,
    }
}

#[cfg(test)]
mod tests;
