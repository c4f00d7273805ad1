//! The files of schemas: those of the node's own, and those that its replicas need. A record names
//! a bundle by its digest.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::db::Db;
use phera_net::runtime::Retry;
use phera_wire::message::GetSchema;
use phera_wire::{Bundle, Checked, Digest, Error, Item, ItemName, Redaction, Result};

use crate::state::{Edit, SharedState, tables};
use crate::uplink::Uplink;
use crate::views::Recipe;

const REFETCH: Retry = Retry::every(Duration::from_secs(2));

pub(crate) struct Bundles {
    state: Arc<SharedState>,
    db: Arc<Db>,
    uplink: Arc<Uplink>,
}

impl Bundles {
    pub(crate) fn new(state: &Arc<SharedState>, db: &Arc<Db>, uplink: &Arc<Uplink>) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            db: db.clone(),
            uplink: uplink.clone(),
        })
    }

    fn stored(&self, digest: Digest) -> Result<Option<Arc<Bundle>>> {
        let signed = self.db.get(&tables::BUNDLES, &digest)?;
        signed
            .map(|signed| signed.already_checked(Checked::OnArrival).map(Arc::new))
            .transpose()
    }

    pub(crate) fn own(&self, digest: Digest) -> Result<Arc<Bundle>> {
        self.stored(digest)?.ok_or_else(|| {
            Error::failed("a schema's files are missing from this node; add the schema again")
        })
    }

    /// A bundle that the record of `item` names, from the supernode if it is not yet here.
    async fn named_by(&self, item: &ItemName, digest: Digest) -> Result<Arc<Bundle>> {
        if let Some(bundle) = self.stored(digest)? {
            return Ok(bundle);
        }
        let signed = self
            .uplink
            .request(GetSchema {
                item: item.clone(),
                bundle: digest,
            })
            .await?;
        if !signed.peek().is_ok_and(|bundle| bundle.digest() == digest) {
            return Err(Error::failed("the supernode sent another schema"));
        }
        // The owner's signature on the record covers the digest, and so these bytes.
        let bundle = signed.already_checked(Checked::WithOuterClaim)?;
        let mut edit = Edit {
            is_quiet: true,
            ..Edit::default()
        };
        edit.batch.put(&tables::BUNDLES, &digest, &signed);
        self.state.edit(|_| Ok(edit)).map(|()| Arc::new(bundle))
    }

    pub(super) async fn optional(
        &self,
        item: &ItemName,
        digest: Option<Digest>,
    ) -> Result<Option<Arc<Bundle>>> {
        match digest {
            Some(digest) => self.named_by(item, digest).await.map(Some),
            None => Ok(None),
        }
    }

    /// Gathers the schemas that a view of `item` needs.
    pub(crate) async fn recipe(&self, item: &ItemName, redaction: Redaction) -> Result<Recipe> {
        let mut outputs = Vec::new();
        for digest in &redaction.outputs {
            outputs.push(self.named_by(item, *digest).await?);
        }
        Ok(Recipe {
            schema: self.optional(item, redaction.schema).await?,
            outputs,
            redaction,
        })
    }

    /// Makes sure that every bundle that `item` names is here.
    pub(crate) async fn fetch_for(&self, item: &Item) -> Result<()> {
        for digest in item.bundles() {
            self.named_by(item.name(), digest).await?;
        }
        Ok(())
    }

    /// Deletes the bundles that nothing names. It is safe only at the start: later, a bundle may be
    /// saved just before the record that names it.
    pub(crate) fn drop_unused(&self) -> Result<()> {
        self.state.edit(|state| {
            let held = state
                .holdings
                .rows()
                .filter(|row| !row.held.is_empty() || state.owns(&row.item));
            let mut used: BTreeSet<_> = held.flat_map(|row| row.item.bundles()).collect();
            used.extend(state.schemas.values().map(|schema| schema.bundle));
            let mut edit = Edit {
                may_stay_unsaved: true,
                ..Edit::default()
            };
            self.db.scan(&tables::BUNDLES, |digest, _| {
                if !used.contains(&digest) {
                    edit.batch.delete(&tables::BUNDLES, &digest);
                }
                Ok(())
            })?;
            Ok(edit)
        })
    }

    /// Fetches the bundles that newer records of its replicas come to name.
    pub(crate) async fn run(self: Arc<Self>) {
        let mut backoff = REFETCH.start();
        loop {
            let mut is_done = true;
            for item in self.items_naming_every_bundle() {
                is_done &= self.fetch_for(&item).await.is_ok();
            }
            if is_done {
                self.state.signals().schema_named.raised().await;
            }
            backoff.wait().await;
        }
    }

    fn items_naming_every_bundle(&self) -> Vec<Arc<Item>> {
        let (state, mut seen) = (self.state.read(), BTreeSet::new());
        let held = state.holdings.rows().filter(|row| !row.held.is_empty());
        let names_another = |item: &Arc<Item>| {
            let known = seen.len();
            seen.extend(item.bundles());
            seen.len() > known
        };
        held.map(|row| row.item.clone())
            .filter(names_another)
            .collect()
    }
}
