//! A policy file: its source, and the policies that it holds.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::block::Block;
use crate::diagnostic::{LoadError, Problem, Span, Warning};
use crate::language;
use crate::policy::Policy;
use crate::text::{TextError, decode_text, tidy};

/// Bytes of a source and its references together. Leaves room for thousands of XACML rules.
const MAX_SOURCE_BYTES: usize = 4 << 20;

/// What an author signs and peers receive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Source {
    pub text: String,
    /// The files that an XACML policy set refers to.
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

    fn check_size(&self) -> Result<(), LoadError> {
        let size = self.text.len() + self.references.iter().map(String::len).sum::<usize>();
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
    /// Kept so that warnings, which only authors want, need not be sought at every load.
    text: Box<str>,
}

impl Document {
    /// Empty text gives a document with no blocks.
    pub fn parse(source: &Source) -> Result<Document, LoadError> {
        source.check_size()?;
        // Peers send text that never went through `decode_text`.
        let text = tidy(&source.text);
        let policies = match text.find(|c: char| !c.is_whitespace()) {
            Some(start) if text[start..].starts_with('<') => Err(Problem::new(
                Span::new(start, start + 1),
                "XACML policies are not supported",
            )
            .help("write the policy in the policy language")),
            _ => language::load_policies(&text),
        };
        let policies = policies.map_err(|problem| problem.into_error(&text))?;
        Ok(Self(Arc::new(Contents {
            policies,
            text: text.into(),
        })))
    }

    pub fn block(&self, block: Block) -> Option<&Policy> {
        self.0.policies.get(&block)
    }

    /// The blocks that the file holds, in the order of [`Block::ALL`].
    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        self.0.policies.keys().copied()
    }

    /// What is probably a mistake, in the order of the source.
    pub fn warnings(&self) -> Vec<Warning> {
        language::warnings(&self.0.text)
    }
}
