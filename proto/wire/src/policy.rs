//! Policies as they are signed and sent, and as they are read on arrival.

use std::num::NonZeroUsize;
use std::sync::{Arc, LazyLock};

use lru::LruCache;
use parking_lot::Mutex;
use phera_policy::usage::Variable;
use phera_policy::view::View;
use phera_policy::{Block, Document, Policy, Source};
use serde::{Deserialize, Serialize};

use crate::{Claim, Digest, Dossier, Error, Requirements, Result};

/// Room for an XACML policy of a few thousand rules. An item's record holds two such.
pub const MAX_POLICY_BYTES: usize = 2 << 20;
/// Comes before each feature that a policy is marked with.
const MARK: char = ';';
const MAX_BLOCK_BYTES: usize = 8 << 10;
const CACHED_POLICIES: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// A policy file in its author's words. Every peer parses it for itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PolicyText {
    pub text: String,
    /// The XACML policies that `text` refers to.
    pub references: Vec<String>,
    /// The block that an XACML file stands for, and then any mark made by [`Self::needing`].
    pub block: Option<String>,
}

impl PolicyText {
    pub fn check_size(&self) -> Result<()> {
        let size = self.text.len()
            + self
                .references
                .iter()
                .map(|text| text.len() + 1)
                .sum::<usize>();
        if size <= MAX_POLICY_BYTES {
            return Ok(());
        }
        Err(Error::bad_input(format_args!(
            "the policy takes {size} bytes, and the limit is {MAX_POLICY_BYTES}; shorten it"
        )))
    }

    /// The same policy, marked as needing these features in place of any that it was marked with.
    /// The mark follows the block's name, so the text stays as its author wrote it, and the first
    /// release, which then knows no such block, refuses everything.
    #[must_use]
    pub fn needing(self, required: &Requirements) -> Self {
        let marks = required
            .features()
            .map(|feature| format!("{MARK}{feature}"));
        let block = self.plain_block().unwrap_or_default().to_owned() + &marks.collect::<String>();
        Self {
            block: Some(block).filter(|it| !it.is_empty()),
            ..self
        }
    }

    fn plain_block(&self) -> Option<&str> {
        match self.block.as_deref()?.split_once(MARK) {
            Some((block, _)) => Some(block).filter(|it| !it.is_empty()),
            None => self.block.as_deref(),
        }
    }

    fn marked(&self) -> Requirements {
        let marks = self
            .block
            .iter()
            .flat_map(|block| block.split(MARK).skip(1));
        Requirements::named(marks.map(String::from).collect())
    }

    /// It is an error if the policy requires a feature that this release lacks.
    pub fn parse(&self) -> Result<Document> {
        self.check_size()?;
        if self
            .block
            .as_ref()
            .is_some_and(|it| it.len() > MAX_BLOCK_BYTES)
        {
            return Err(Error::bad_input("the policy is for an unknown block"));
        }
        self.marked().check_known()?;
        let block = self.plain_block().map(str::parse).transpose();
        let source = Source {
            text: self.text.clone(),
            references: self.references.clone(),
            block: block.map_err(|_| Error::bad_input("the policy is for an unknown block"))?,
        };
        let document = Document::parse(&source).map_err(Error::bad_input)?;
        Requirements::of(&document).check_known()?;
        Ok(document)
    }
}

impl From<Source> for PolicyText {
    fn from(
        Source {
            text,
            references,
            block,
        }: Source,
    ) -> Self {
        Self {
            text,
            references,
            block: block.map(|block| block.to_string()),
        }
    }
}

/// A parsed policy file. One that cannot be parsed refuses everything that it guards.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    document: Document,
    requirements: Requirements,
}

impl Rules {
    pub fn read(text: &PolicyText) -> Self {
        static REFUSE_ALL: LazyLock<Document> = LazyLock::new(|| {
            let text =
                Block::ALL.map(|block| format!("{block} {{ deny \"unreadable policy\" }}\n"));
            PolicyText {
                text: text.concat(),
                ..PolicyText::default()
            }
            .parse()
            .expect("the fallback policy is valid")
        });
        match text.parse() {
            Ok(document) => Self {
                requirements: Requirements::all_of([&Requirements::of(&document), &text.marked()]),
                document,
            },
            Err(_) => Self {
                document: REFUSE_ALL.clone(),
                requirements: Requirements::unreadable(),
            },
        }
    }

    pub fn requirements(&self) -> &Requirements {
        &self.requirements
    }

    /// Whether this member can enforce them.
    pub fn check_enforceable(&self) -> Result<()> {
        self.requirements.check_readable()
    }

    /// The block, if the author wrote it.
    pub fn written(&self, block: Block) -> Option<&Policy> {
        self.document.block(block)
    }

    pub fn view(&self) -> Option<&View> {
        self.document.view()
    }

    /// The mutable attributes that it declares.
    pub fn mutables(&self) -> &[Variable] {
        self.document.mutables()
    }

    /// The block, or what applies in its absence.
    pub fn get(&self, block: Block) -> &Policy {
        self.written(block)
            .unwrap_or_else(|| Policy::when_absent(block))
    }
}

/// Lets the many items that have one policy share one parsed copy of it.
#[derive(Clone, Debug)]
pub struct PolicyCache(Arc<Mutex<LruCache<Digest, Rules>>>);

impl Default for PolicyCache {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(LruCache::new(CACHED_POLICIES))))
    }
}

impl PolicyCache {
    pub fn rules(&self, policy: &PolicyText) -> Rules {
        let digest = Digest::of("policy", policy);
        if let Some(rules) = self.0.lock().get(&digest) {
            return rules.clone();
        }
        let rules = Rules::read(policy);
        self.0.lock().put(digest, rules.clone());
        rules
    }

    /// Parses a record's policies, which can take seconds, so that verifying it is then quick.
    pub fn prepare(&self, dossier: &Dossier) {
        if let Ok(record) = dossier.record.peek() {
            record.policies().for_each(|text| drop(self.rules(text)));
        }
    }
}

/// A node's own policy, signed by the node.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NodePolicy {
    pub version: u64,
    pub policy: PolicyText,
}

impl Claim for NodePolicy {
    const PURPOSE: &'static str = "node policy";
    const MAX_BYTES: usize = 3 << 20;
}

/// The network's policy, signed by the root.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NetworkPolicy {
    pub version: u64,
    pub policy: PolicyText,
}

impl Claim for NetworkPolicy {
    const PURPOSE: &'static str = "network policy";
    const MAX_BYTES: usize = 3 << 20;
}
