//! The newest notice on each subject, in the order that this supernode learnt them. Other
//! supernodes, and nodes, read on from where they last stopped.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use phera_wire::message::{Cursor, PAGE_BYTES, Page};
use phera_wire::{
    Error, Extent, Item, ItemName, Key, Member, MemberName, Notice, Result, Revocation, codec,
    random_bytes,
};
use serde::{Deserialize, Serialize};

/// What one supernode and the members that it vouches for may put on the board: about a million
/// placed items. Past it, notices on new subjects are refused, and updates are still taken.
const BYTES_PER_SPONSOR: usize = 2 << 30;
/// Counted apart, so that a board full of items cannot block a revocation.
const REVOCATION_BYTES_PER_SPONSOR: usize = 256 << 20;

/// The subject of a notice. A newer notice on the same subject replaces the older.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Slot {
    Supernode(Key),
    Revocation {
        key: Key,
        name: MemberName,
        extent: u8,
    },
    NetworkPolicy,
    Member(MemberName, Key),
    Attachment(Key),
    Item(ItemName),
}

impl Slot {
    pub(crate) fn of_revocation(revocation: &Revocation) -> Self {
        let extent = match revocation.extent {
            Extent::Node => 0,
            Extent::CredentialsBefore(_) => 1,
            Extent::Supernode => 2,
            Extent::Retirement => 3,
        };
        Self::Revocation {
            key: revocation.key,
            name: revocation.name.clone(),
            extent,
        }
    }
}

/// A notice, kept in the form in which it is used.
pub(crate) enum Posting {
    Plain(Box<Notice>),
    Member(Arc<Member>),
    Item(Arc<Item>),
}

impl Posting {
    pub(crate) fn notice(&self) -> Notice {
        match self {
            Self::Plain(notice) => (**notice).clone(),
            Self::Member(member) => Notice::Member(member.passport().clone()),
            Self::Item(item) => Notice::Item(item.dossier()),
        }
    }
}

type Account = (Key, bool);

struct Entry {
    position: u64,
    posting: Posting,
    account: Account,
    bytes: usize,
}

pub(crate) struct Board {
    head: Cursor,
    entries: BTreeMap<Slot, Entry>,
    order: BTreeMap<u64, Slot>,
    names: HashMap<Key, Vec<MemberName>>,
    charged: HashMap<Account, usize>,
}

impl Board {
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

    /// How much of this board a reader at `cursor` has seen.
    pub(crate) fn position_of(&self, cursor: Cursor) -> u64 {
        if cursor.epoch == self.head.epoch {
            cursor.position.min(self.head.position)
        } else {
            0
        }
    }

    /// Refuses a new subject from a sponsor that has used up its room.
    pub(crate) fn check_room(&self, slot: &Slot, sponsor: Key) -> Result<()> {
        let account = account(slot, sponsor);
        let room = if account.1 {
            REVOCATION_BYTES_PER_SPONSOR
        } else {
            BYTES_PER_SPONSOR
        };
        if self.entries.contains_key(slot)
            || self.charged.get(&account).is_none_or(|used| *used < room)
        {
            return Ok(());
        }
        Err(Error::failed(
            "this organisation's supernode has used up its share of the network's records; publish \
             small files together as a folder, or add a supernode",
        ))
    }

    pub(crate) fn post(&mut self, slot: Slot, posting: Posting, sponsor: Key, bytes: usize) {
        self.head.position += 1;
        let (position, account) = (self.head.position, account(&slot, sponsor));
        *self.charged.entry(account).or_default() += bytes;
        match self.entries.insert(
            slot.clone(),
            Entry {
                position,
                posting,
                account,
                bytes,
            },
        ) {
            Some(replaced) => {
                self.order.remove(&replaced.position);
                *self.charged.entry(replaced.account).or_default() -= replaced.bytes;
            }
            None => {
                if let Slot::Member(name, key) = &slot {
                    self.names.entry(*key).or_default().push(name.clone());
                }
            }
        }
        self.order.insert(position, slot);
    }

    /// The notices after `cursor` whose subjects are `wanted`.
    pub(crate) fn page(&self, cursor: Cursor, wanted: impl Fn(&Slot) -> bool) -> Page {
        let mut page = Page {
            notices: Vec::new(),
            cursor: self.head,
            more: false,
        };
        let mut bytes = 0;
        let unread = self
            .order
            .range((Bound::Excluded(self.position_of(cursor)), Bound::Unbounded));
        for (position, slot) in unread.filter(|(_, slot)| wanted(slot)) {
            let notice = self.entries[slot].posting.notice();
            bytes += codec::encode(&notice).len();
            page.notices.push(notice);
            if bytes >= PAGE_BYTES {
                (page.cursor.position, page.more) = (*position, true);
                break;
            }
        }
        page
    }

    pub(crate) fn plain(&self, slot: &Slot) -> Option<&Notice> {
        match &self.entries.get(slot)?.posting {
            Posting::Plain(notice) => Some(notice),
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

    /// The credentials issued to a key: one, unless a supernode misbehaves.
    pub(crate) fn members_with(&self, key: Key) -> impl Iterator<Item = &Arc<Member>> {
        self.names
            .get(&key)
            .into_iter()
            .flatten()
            .filter_map(move |name| self.member(name, key))
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &Arc<Member>> {
        self.entries
            .range(Slot::NetworkPolicy..Slot::Attachment(Key([0; 32])))
            .filter_map(|(_, entry)| member_in(entry))
    }

    pub(crate) fn item(&self, name: &ItemName) -> Option<&Arc<Item>> {
        item_in(self.entries.get(&Slot::Item(name.clone()))?)
    }

    pub(crate) fn items(&self) -> impl Iterator<Item = &Arc<Item>> {
        self.entries
            .range(Slot::Attachment(Key([0xff; 32]))..)
            .filter_map(|(_, entry)| item_in(entry))
    }
}

fn account(slot: &Slot, sponsor: Key) -> Account {
    (sponsor, matches!(slot, Slot::Revocation { .. }))
}

fn member_in(entry: &Entry) -> Option<&Arc<Member>> {
    match &entry.posting {
        Posting::Member(member) => Some(member),
        _ => None,
    }
}

fn item_in(entry: &Entry) -> Option<&Arc<Item>> {
    match &entry.posting {
        Posting::Item(item) => Some(item),
        _ => None,
    }
}
