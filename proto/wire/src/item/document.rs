//! An item's schema and views.

use std::collections::BTreeSet;

use phera_policy::Request;
use phera_policy::view::View;

use super::Item;
use crate::{Cover, Digest, Error, ItemRecord, Label, Redaction, Result, Rules, Signed};

const MAX_OUTPUTS: usize = 32;

/// What only an item with a schema or a view has.
#[derive(Debug)]
pub(super) struct Document {
    schema: Option<(Label, Digest)>,
    views: Vec<View>,
    outputs: BTreeSet<Digest>,
    cover: Option<Signed<Cover>>,
}

impl Document {
    /// `policies` are the schema's and the item's own.
    pub(super) fn of(record: &ItemRecord, policies: [&Rules; 2]) -> Result<Option<Box<Self>>> {
        if record.outputs.len() > MAX_OUTPUTS {
            return Err(Error::bad_input(format_args!(
                "an item can require {MAX_OUTPUTS} output schemas at most"
            )));
        }
        let document = Self {
            schema: record
                .schema
                .as_ref()
                .map(|it| (it.name.clone(), it.bundle)),
            views: policies
                .into_iter()
                .filter_map(Rules::view)
                .cloned()
                .collect(),
            outputs: record.outputs.clone(),
            cover: record.cover.clone(),
        };
        let is_one = document.schema.is_some() || !document.views.is_empty();
        Ok(is_one.then(|| Box::new(document)))
    }
}

impl Item {
    pub fn schema(&self) -> Option<&Label> {
        self.document
            .as_ref()?
            .schema
            .as_ref()
            .map(|(name, _)| name)
    }

    pub fn schema_bundle(&self) -> Option<Digest> {
        self.document
            .as_ref()?
            .schema
            .as_ref()
            .map(|(_, bundle)| *bundle)
    }

    /// Every bundle that a host needs to make its views.
    pub fn bundles(&self) -> BTreeSet<Digest> {
        let outputs = self
            .document
            .iter()
            .flat_map(|it| it.outputs.iter().copied());
        outputs.chain(self.schema_bundle()).collect()
    }

    pub fn has_views(&self) -> bool {
        !self.views().is_empty()
    }

    /// The schema's, and then the item's own.
    pub fn views(&self) -> &[View] {
        self.document.as_ref().map_or(&[], |it| &it.views)
    }

    pub fn cover(&self) -> Option<&Signed<Cover>> {
        self.document.as_ref()?.cover.as_ref()
    }

    /// The redaction for the subject of `request`, or `None` if nothing is hidden. The item's own
    /// rules add to its schema's.
    pub fn redaction(&self, request: &Request<'_>) -> Option<Redaction> {
        let Document { views, outputs, .. } = &**self.document.as_ref()?;
        let hidden: BTreeSet<_> = views.iter().flat_map(|view| view.hidden(request)).collect();
        let schema = self.schema_bundle();
        let own = schema.filter(|_| views.iter().any(View::requires_valid));
        (!hidden.is_empty()).then(|| Redaction {
            hidden: hidden.into_iter().collect(),
            schema,
            outputs: outputs.iter().copied().chain(own).collect(),
        })
    }
}
