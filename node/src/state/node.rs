//! Everything that the node knows, as plain data.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_net::db::Db;
use phera_wire::{
    Attachment, Error, Item, ItemName, ItemRecord, Key, Label, Manifest, Member, NodePolicy,
    OfflineTable, PolicyText, Result, Rules, Schema, Signed, Time, Trust, Version,
};

use super::contact::OutOfTouch;
use super::holdings::{Holdings, Row};
use super::pinned::Pinned;
use super::tables::{
    ATTACHMENT, BULLETINS, CREDENTIAL_CHAIN, ITEMS, NETWORK_POLICIES, OFFLINE_TABLE, POLICY,
    REVOCATIONS, ROOT, SCHEMAS, SUPERNODES,
};

pub(crate) struct State {
    pub(crate) trust: Trust,
    pub(crate) me: Arc<Member>,
    pub(crate) policy: OwnPolicy,
    pub(crate) holdings: Holdings,
    pub(crate) pinned: Pinned,
    /// Present until a supernode has confirmed that this state has not gone back.
    pub(crate) out_of_touch: Option<OutOfTouch>,
    pub(crate) schemas: BTreeMap<Label, Schema>,
    /// The supernode that it last attached to.
    pub(crate) attachment: Option<Attachment>,
    pub(crate) table: Option<OwnTable>,
}

/// The offline table: what the node may serve with no supernode in reach.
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
        let me = trust.verify_chain(&db.require(&CREDENTIAL_CHAIN)?)?;
        let mut holdings = Holdings::default();
        db.scan(&ITEMS, |_, (change, holding)| {
            holdings.insert(
                Row {
                    item: trust.verify_item(&holding.dossier)?,
                    held: holding.held,
                    signed_over: None,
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
            pinned: Pinned::load(db, &trust)?,
            out_of_touch: Some(OutOfTouch::load(db, holdings.last_change())?),
            schemas,
            trust,
            me,
            policy: OwnPolicy::default(),
            holdings,
            attachment: db.get(&ATTACHMENT, &())?,
            table: None,
        };
        // A table that was issued for the node's former key is ignored. The next refresh replaces
        // it.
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

    /// Every version that it holds of others' items, pinned ones too.
    pub(crate) fn replicas(&self) -> impl Iterator<Item = (&Item, &Version)> + Clone {
        let rows = self.holdings.rows().chain(self.pinned.rows());
        let hosted = rows.filter(|row| !self.owns(&row.item));
        hosted.flat_map(|row| row.held_versions().map(|version| (&*row.item, version)))
    }

    /// One of this node's own items that has not been removed.
    pub(crate) fn own_item(&self, name: &ItemName) -> Result<&Row> {
        match self
            .holdings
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

    /// The same, or one that has lost its last version and kept its policy.
    pub(crate) fn own_record(&self, name: &ItemName) -> Result<&Row> {
        let is_emptied = |row: &&Row| {
            let ItemRecord {
                policy,
                schema,
                wish,
                ..
            } = row.item.record();
            let is_placed = wish.is_some_and(|it| it.replicas > 0);
            self.owns(&row.item)
                && (policy != PolicyText::default() || schema.is_some() || is_placed)
        };
        self.own_item(name)
            .or_else(|error| self.holdings.get(name).filter(is_emptied).ok_or(error))
    }

    /// When its user last set its policy, if no supernode can have heard of that.
    pub(crate) fn policy_set_alone(&self) -> Option<Time> {
        self.out_of_touch.as_ref()?.checkpoint.policy_set
    }

    /// All of those.
    pub(crate) fn own_items(&self) -> impl Iterator<Item = &Row> {
        let own = self.holdings.rows().filter(|row| self.owns(&row.item));
        own.filter(|row| row.item.latest().is_some())
    }

    /// The newest version of one of its own items.
    pub(crate) fn own_latest(&self, name: &ItemName) -> Result<&Manifest> {
        let latest = self.own_item(name)?.item.latest();
        latest
            .map(|it| &it.manifest)
            .ok_or_else(|| Error::not_found(format_args!("{name} has been removed")))
    }

    /// The newest record that it knows of an item, whether its own or another's.
    pub(crate) fn item(&self, name: &ItemName) -> Option<Arc<Item>> {
        self.holdings.get(name).map(|row| row.item.clone())
    }

    /// Whether it has the bytes of this version.
    pub(crate) fn holds(&self, manifest: &Manifest) -> bool {
        let row = self.holdings.get(&manifest.item);
        row.is_some_and(|row| row.held.contains(&manifest.blob()))
    }

    /// The versions of its own items that it does not have.
    pub(crate) fn missing_versions(&self) -> Vec<(Arc<Item>, u64)> {
        let own = self.holdings.rows().filter(|row| self.owns(&row.item));
        own.flat_map(|row| {
            let missing = row
                .item
                .versions()
                .iter()
                .filter(|version| !row.has(version));
            missing.map(|version| (row.item.clone(), version.manifest.version))
        })
        .collect()
    }

    /// The missing versions that it once had. The rest are others' puts, which it is still to
    /// fetch.
    pub(crate) fn damaged_versions(&self) -> Vec<(Arc<Item>, u64)> {
        self.missing_versions()
            .into_iter()
            .filter(|(item, version)| *version <= item.signed_in())
            .collect()
    }

    pub(crate) fn schema(&self, name: &str) -> Result<&Schema> {
        let found = name
            .parse()
            .ok()
            .and_then(|name: Label| self.schemas.get(&name));
        found.ok_or_else(|| {
            Error::not_found(format_args!(
                "this node has no schema {name:?}; `phera-node schema add {name} ROOT.xsd` registers one"
            ))
        })
    }

    /// A record's schema with its present policy. A record with no versions is not kept up to date.
    pub(crate) fn schema_as_now(&self, then: Schema) -> Schema {
        let now = self
            .schemas
            .get(&then.name)
            .filter(|now| now.bundle == then.bundle);
        now.cloned().unwrap_or(then)
    }

    /// Its own items that have this schema.
    pub(crate) fn instances<'a>(&'a self, name: &'a Label) -> impl Iterator<Item = &'a Row> {
        self.own_items()
            .filter(move |row| row.item.schema() == Some(name))
    }
}
