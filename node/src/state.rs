//! What a node knows, and its tables in format 1.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use phera_net::db::{Batch, Db, Table};
use phera_wire::message::{Holding, PAGE_BYTES};
use phera_wire::{
    Attachment, BlobId, BulletinNotice, Bundle, CredentialChain, Digest, Error, Item, ItemName,
    Key, Label, Listing, Member, MemberName, NetworkPolicy, NodePolicy, OfflineTable, Result,
    RevocationNotice, Rules, Schema, Signed, Time, Topic, Trust, Version,
};

pub(crate) const ROOT: Table<(), Key> = Table::new("root key");
pub(crate) const PASSPORT: Table<(), CredentialChain> = Table::new("passport");
pub(crate) const POLICY: Table<(), Signed<NodePolicy>> = Table::new("policy");
pub(crate) const ATTACHMENT: Table<(), Attachment> = Table::new("attachment");
pub(crate) const LAST_SCRUB: Table<(), Time> = Table::new("last scrub");
pub(crate) const SUPERNODES: Table<Key, Listing> = Table::new("supernodes");
pub(crate) const REVOCATIONS: Table<(Key, MemberName, u8), RevocationNotice> =
    Table::new("revocations");
pub(crate) const NETWORK_POLICIES: Table<u64, Signed<NetworkPolicy>> =
    Table::new("network policies");
pub(crate) const BULLETINS: Table<Topic, BulletinNotice> = Table::new("bulletins");
pub(crate) const OFFLINE_TABLE: Table<(), Signed<OfflineTable>> = Table::new("offline table");
pub(crate) const SCHEMAS: Table<Label, Schema> = Table::new("schemas");
/// Those of its own schemas, and those that its replicas need.
pub(crate) const BUNDLES: Table<Digest, Signed<Bundle>> = Table::new("bundles");
/// The version of each shared item that this member last got.
pub(crate) const BASES: Table<ItemName, u64> = Table::new("bases");
/// Each with the number of its latest change.
pub(crate) const ITEMS: Table<ItemName, (u64, Holding)> = Table::new("items");

pub(crate) struct State {
    pub(crate) trust: Trust,
    pub(crate) me: Arc<Member>,
    pub(crate) policy: OwnPolicy,
    pub(crate) catalog: Catalog,
    pub(crate) schemas: BTreeMap<Label, Schema>,
    /// The supernode that it last attached to.
    pub(crate) attachment: Option<Attachment>,
    pub(crate) table: Option<OwnTable>,
}

/// What it may serve with no supernode in reach.
#[derive(Clone)]
pub(crate) struct OwnTable {
    pub(crate) signer: Key,
    pub(crate) contents: Arc<OfflineTable>,
}

#[derive(Clone, Default)]
pub(crate) struct OwnPolicy {
    pub(crate) signed: Option<Signed<NodePolicy>>,
    pub(crate) claim: NodePolicy,
    pub(crate) rules: Rules,
}

impl State {
    pub(crate) fn load(db: &Db) -> Result<Self> {
        let mut trust = Trust::new(db.require(&ROOT)?);
        db.scan(&SUPERNODES, |_, listing| {
            trust.learn_listing(&listing).map(drop)
        })?;
        db.scan(&REVOCATIONS, |_, notice| {
            trust.learn_revocation(&notice).map(drop)
        })?;
        db.scan(&NETWORK_POLICIES, |_, signed| {
            trust.learn_network_policy(&signed).map(drop)
        })?;
        db.scan(&BULLETINS, |_, notice| {
            trust.learn_bulletin(&notice).map(drop)
        })?;
        let me = trust.verify_chain(&db.require(&PASSPORT)?)?;
        let mut catalog = Catalog::default();
        db.scan(&ITEMS, |_, (change, holding)| {
            catalog.insert(
                Row {
                    item: trust.verify_item(&holding.dossier)?,
                    held: holding.held,
                },
                change,
                me.key,
            );
            Ok(())
        })?;
        let mut schemas = BTreeMap::new();
        db.scan(&SCHEMAS, |name, schema| {
            schemas.insert(name, schema);
            Ok(())
        })?;
        let mut state = Self {
            schemas,
            trust,
            me,
            policy: OwnPolicy::default(),
            catalog,
            attachment: db.get(&ATTACHMENT, &())?,
            table: None,
        };
        // One that was for a key since replaced is of no use, and the next takes its place.
        state.table = db
            .get(&OFFLINE_TABLE, &())?
            .and_then(|it| state.read_table(&it).ok());
        if let Some(signed) = db.get(&POLICY, &())? {
            state.policy = state.read_policy(signed)?;
        }
        Ok(state)
    }

    pub(crate) fn read_policy(&self, signed: Signed<NodePolicy>) -> Result<OwnPolicy> {
        let claim = (*signed.verify(self.me.key, self.trust.network())?).clone();
        Ok(OwnPolicy {
            rules: self.trust.rules(&claim.policy),
            claim,
            signed: Some(signed),
        })
    }

    pub(crate) fn read_table(&self, signed: &Signed<OfflineTable>) -> Result<OwnTable> {
        let signer = signed.signer();
        let table = signed.verify(signer, self.trust.network())?;
        match table.host == self.me.key {
            true => Ok(OwnTable {
                signer,
                contents: Arc::new((*table).clone()),
            }),
            false => Err(Error::denied("the offline table is another host's")),
        }
    }

    pub(crate) fn owns(&self, item: &Item) -> bool {
        item.owner().key == self.me.key
    }

    /// Every version that it holds of others' items.
    pub(crate) fn replicas(&self) -> impl Iterator<Item = (&Item, &Version)> + Clone {
        let hosted = self.catalog.rows().filter(|row| !self.owns(&row.item));
        hosted.flat_map(|row| row.held_versions().map(|version| (&*row.item, version)))
    }

    /// One of this node's own items that has not been removed.
    pub(crate) fn own_item(&self, name: &ItemName) -> Result<&Row> {
        match self
            .catalog
            .get(name)
            .filter(|row| row.item.latest().is_some())
        {
            Some(row) if self.owns(&row.item) => Ok(row),
            Some(row) if !row.held.is_empty() => Err(Error::denied(format_args!(
                "only {} can change {name}; to stop hosting it, change this node's `hosting` policy",
                name.owner()
            ))),
            _ => Err(Error::not_found(format_args!(
                "this node has not published {name}; `phera-node ls` lists its items"
            ))),
        }
    }
}

/// An item that the node owns or has hosted. The record stays after the bytes have gone, so that an
/// older one cannot be passed off as new.
#[derive(Clone)]
pub(crate) struct Row {
    pub(crate) item: Arc<Item>,
    pub(crate) held: Vec<BlobId>,
}

impl Row {
    /// The row under a new record, without the versions that this no longer keeps.
    pub(crate) fn new(item: Arc<Item>, held: &[BlobId]) -> Self {
        let held = item
            .versions()
            .iter()
            .map(|version| version.blob)
            .filter(|blob| held.contains(blob))
            .collect();
        Self { item, held }
    }

    pub(crate) fn has(&self, version: &Version) -> bool {
        self.held.contains(&version.blob)
    }

    pub(crate) fn held_versions(&self) -> impl Iterator<Item = &Version> + Clone {
        self.item
            .versions()
            .iter()
            .filter(|version| self.has(version))
    }

    pub(crate) fn holding(&self) -> Holding {
        Holding {
            dossier: self.item.dossier(),
            held: self.held.clone(),
        }
    }

    pub(crate) fn bytes_for_others(&self, me: Key) -> u64 {
        let versions = self.held_versions().filter(|_| self.item.owner().key != me);
        versions.map(|version| version.footprint).sum()
    }
}

/// The rows, with their changes numbered so that a supernode can be told only what it lacks.
#[derive(Default)]
pub(crate) struct Catalog {
    rows: BTreeMap<ItemName, (u64, Row)>,
    changes: BTreeMap<u64, ItemName>,
    bytes_for_others: u64,
    /// Why the supernode did not take in an item, for those that it did not.
    pub(crate) refusals: HashMap<ItemName, Error>,
}

impl Catalog {
    pub(crate) fn get(&self, name: &ItemName) -> Option<&Row> {
        self.rows.get(name).map(|(_, row)| row)
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &Row> + Clone {
        self.rows.values().map(|(_, row)| row)
    }

    pub(crate) fn bytes_for_others(&self) -> u64 {
        self.bytes_for_others
    }

    pub(crate) fn last_change(&self) -> u64 {
        self.changes
            .last_key_value()
            .map_or(0, |(change, _)| *change)
    }

    /// Adds to `batch` what [`Self::apply`] will do.
    pub(crate) fn record(&self, rows: &[Row], batch: &mut Batch) {
        for (change, row) in (self.last_change() + 1..).zip(rows) {
            batch.put(&ITEMS, row.item.name(), &(change, row.holding()));
        }
    }

    /// Returns the blobs that the earlier rows knew of and that nothing keeps any more, each with
    /// whether its own owner let it go.
    pub(crate) fn apply(&mut self, rows: Vec<Row>, me: Key) -> Vec<(BlobId, bool)> {
        let mut unwanted = Vec::new();
        for (change, row) in (self.last_change() + 1..).zip(rows) {
            let is_kept = |blob: &BlobId| {
                row.item
                    .versions()
                    .iter()
                    .any(|version| version.blob == *blob)
            };
            let earlier = self
                .get(row.item.name())
                .into_iter()
                .flat_map(|earlier| earlier.item.versions());
            let dropped = earlier.filter(|version| !is_kept(&version.blob));
            unwanted.extend(
                dropped
                    .map(|version| (version.blob, version.manifest.owner == row.item.owner().key)),
            );
            self.insert(row, change, me);
        }
        unwanted
    }

    fn insert(&mut self, row: Row, change: u64, me: Key) {
        let name = row.item.name().clone();
        self.refusals.remove(&name);
        self.bytes_for_others += row.bytes_for_others(me);
        if let Some((earlier, replaced)) = self.rows.insert(name.clone(), (change, row)) {
            self.changes.remove(&earlier);
            self.bytes_for_others -= replaced.bytes_for_others(me);
        }
        self.changes.insert(change, name);
    }

    /// One page of the rows changed since `after`, and the number of the last of them.
    pub(crate) fn changed_since(&self, after: u64) -> (Vec<Holding>, u64) {
        let (mut holdings, mut through, mut bytes) = (Vec::new(), after, 0);
        for (change, name) in self.changes.range(after + 1..) {
            let holding = self.rows[name].1.holding();
            bytes += phera_wire::codec::encode(&holding).len();
            holdings.push(holding);
            through = *change;
            if bytes >= PAGE_BYTES / 4 {
                break;
            }
        }
        (holdings, through)
    }
}
