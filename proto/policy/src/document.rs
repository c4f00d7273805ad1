//! A policy file: its source, and the policies that it holds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::block::Block;
use crate::diagnostic::{LoadError, Problem, Span, Warning};
use crate::policy::Policy;
use crate::roles::Roles;
use crate::text::{TextError, decode_text, tidy};
use crate::usage::{Variable, Walls};
use crate::view::View;
use crate::{language, xacml};

/// Bytes of a source without its references, which count only once they are used.
/// Leaves room for thousands of XACML rules.
const MAX_SOURCE_BYTES: usize = 4 << 20;

/// What an author signs and peers receive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Source {
    pub text: String,
    /// Files that an XACML policy set may refer to. Those that it does not use may hold anything.
    pub references: Vec<String>,
    /// The block that an XACML file stands for. The policy language names its own.
    pub block: Option<Block>,
}

impl Source {
    /// Reads a file however it was saved; see [`decode_text`].
    pub fn from_file_bytes(bytes: &[u8]) -> Result<Source, TextError> {
        decode_text(bytes).map(|text| Self {
            text,
            ..Self::default()
        })
    }

    /// Drops the references that the policy does not reach. If it does not load, all are kept.
    pub fn without_unused_references(mut self) -> Source {
        let text = tidy(&self.text);
        if !xacml::is_xml(&text) {
            self.references.clear();
        } else if let Ok(loaded) = xacml::load(&text, &self.references, self.block) {
            let used = loaded.used_references.into_iter();
            self.references = used
                .map(|at| std::mem::take(&mut self.references[at]))
                .collect();
        }
        self
    }

    fn check_size(&self) -> Result<(), LoadError> {
        let size = self.text.len();
        if size <= MAX_SOURCE_BYTES {
            return Ok(());
        }
        let message = format!("the policy has {size} bytes, and the limit is {MAX_SOURCE_BYTES}");
        Err(Problem::new(Span::default(), message)
            .help("test an attribute that members share instead of listing them")
            .into_error(&self.text))
    }
}

impl From<&str> for Source {
    fn from(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            ..Self::default()
        }
    }
}

/// One parsed file. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct Document(Arc<Contents>);

#[derive(Debug, Default)]
struct Contents {
    policies: BTreeMap<Block, Policy>,
    walls: Walls,
    roles: Roles,
    view: Option<View>,
    mutables: Vec<Variable>,
    features: BTreeSet<String>,
    /// Kept so that warnings, which only authors want, need not be sought at every load.
    text: Box<str>,
    block_was_assumed: bool,
    xacml_warnings: Vec<Problem>,
}

impl Contents {
    fn load(text: &str, source: &Source) -> Result<Self, Problem> {
        if !xacml::is_xml(text) {
            let loaded = language::load(text)?;
            return Ok(Self {
                policies: loaded.policies,
                walls: loaded.walls,
                roles: loaded.roles,
                view: loaded.view,
                mutables: loaded.mutables,
                features: loaded.features,
                text: text.into(),
                ..Self::default()
            });
        }
        let loaded = xacml::load(text, &source.references, source.block)?;
        Ok(Self {
            policies: loaded.policies,
            text: text.into(),
            block_was_assumed: loaded.block_was_assumed,
            features: loaded.features,
            xacml_warnings: loaded.warnings,
            ..Self::default()
        })
    }
}

impl Document {
    /// Empty text gives a document with no blocks.
    pub fn parse(source: &Source) -> Result<Document, LoadError> {
        source.check_size()?;
        // Peers send text that never went through `decode_text`.
        let text = tidy(&source.text);
        let contents =
            Contents::load(&text, source).map_err(|problem| problem.into_error(&text))?;
        Ok(Self(Arc::new(contents)))
    }

    /// Whether this is XACML that was taken for `access` because nothing named its block.
    pub fn block_was_assumed(&self) -> bool {
        self.0.block_was_assumed
    }

    pub fn block(&self, block: Block) -> Option<&Policy> {
        self.0.policies.get(&block)
    }

    /// The blocks that the file holds, in the order of [`Block::ALL`].
    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        self.0.policies.keys().copied()
    }

    /// The `view` block, which is not among [`blocks`](Self::blocks) since it decides nothing.
    pub fn view(&self) -> Option<&View> {
        self.0.view.as_ref()
    }

    /// The datasets and conflicts that the file declares, which only a network policy should.
    pub fn walls(&self) -> &Walls {
        &self.0.walls
    }

    /// The roles, separations and card rules that the file declares.
    pub fn roles(&self) -> &Roles {
        &self.0.roles
    }

    /// Whether the file declares anything that has effect only in a network policy.
    pub fn has_network_declarations(&self) -> bool {
        !self.walls().is_empty() || !self.roles().is_empty()
    }

    /// The mutable attributes that the file declares, in its order.
    pub fn mutables(&self) -> &[Variable] {
        &self.0.mutables
    }

    /// The features that the file names with `needs`, or that its syntax implies.
    pub fn required_features(&self) -> &BTreeSet<String> {
        &self.0.features
    }

    /// What is probably a mistake, in the order of the source.
    pub fn warnings(&self) -> Vec<Warning> {
        let text = &self.0.text;
        if !xacml::is_xml(text) {
            return language::warnings(text);
        }
        let mut problems = self.0.xacml_warnings.clone();
        problems.sort_by_key(|problem| problem.span.start);
        problems
            .into_iter()
            .map(|problem| problem.into_warning(text))
            .collect()
    }
}
