//! A value that can be skipped unread, and can gain fields after it is released.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, ReleaseInfo, Result, codec};

const MAX_EXTENSIONS: usize = 64;
/// The critical extensions that this release acts on.
const UNDERSTOOD: [&str; 0] = [];

/// One call, reply or notice. Its body is decoded apart from whatever carries it, so a body that
/// cannot be read spoils nothing else.
///
/// No signature covers an extension. What its carrier must not be able to strip goes in a signed
/// body.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Envelope {
    kind: String,
    #[serde(with = "serde_bytes")]
    body: Vec<u8>,
    /// One more than the cap is kept, to show that there were too many.
    #[serde(deserialize_with = "codec::first::<{ MAX_EXTENSIONS + 1 }, Extension, _, _>")]
    extensions: Vec<Extension>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Extension {
    name: String,
    is_critical: bool,
    #[serde(with = "serde_bytes")]
    value: Vec<u8>,
}

impl Envelope {
    pub fn new(kind: &str, body: &impl Serialize) -> Self {
        Self {
            kind: kind.into(),
            body: codec::encode(body),
            extensions: Vec::new(),
        }
    }

    /// Adds a field that a receiver may ignore if it does not know it.
    #[must_use]
    pub fn with_ignorable(self, name: &str, value: &impl Serialize) -> Self {
        self.with(name, false, value)
    }

    /// Adds a field without which the body would be misread. A receiver that does not know it
    /// refuses this envelope.
    #[must_use]
    pub fn with_critical(self, name: &str, value: &impl Serialize) -> Self {
        self.with(name, true, value)
    }

    fn with(mut self, name: &str, is_critical: bool, value: &impl Serialize) -> Self {
        self.extensions.push(Extension {
            name: name.into(),
            is_critical,
            value: codec::encode(value),
        });
        self
    }

    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// Decodes the body, unless it has a critical extension that this release does not know.
    pub fn open<T: DeserializeOwned>(&self) -> Result<T> {
        if self.extensions.len() > MAX_EXTENSIONS {
            return Err(Error::bad_input(format_args!(
                "it has more than {MAX_EXTENSIONS} extensions"
            )));
        }
        let is_unknown = |it: &&Extension| it.is_critical && !UNDERSTOOD.contains(&&*it.name);
        match self.extensions.iter().find(is_unknown) {
            None => codec::decode(&self.body),
            Some(Extension { name, .. }) => Err(Error::bad_input(format_args!(
                "it needs the extension {:?}, which phera {} lacks; upgrade it",
                name.chars().take(64).collect::<String>(),
                ReleaseInfo::current()
            ))),
        }
    }

    pub fn extension<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let found = self.extensions.iter().find(|it| it.name == name);
        found.map(|it| codec::decode(&it.value)).transpose()
    }

    /// About the length of its encoding.
    pub fn size(&self) -> usize {
        let extensions = self
            .extensions
            .iter()
            .map(|it| it.name.len() + it.value.len());
        self.kind.len() + self.body.len() + extensions.sum::<usize>()
    }
}
