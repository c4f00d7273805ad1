//! Regular expressions, matched without backtracking and at a cost that is known beforehand.

use std::fmt;
use std::hash::{Hash, Hasher};

use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Hir, HirKind};

use super::regexp_syntax::translate;
use crate::model::{Fault, Scratch};

/// Bytes of memory for one expression.
const MAX_SIZE: usize = 4 << 20;

/// Compiling recurses, with large frames.
const MAX_NESTING: u32 = 100;

/// What even the smallest expression takes to compile.
const BASE_SIZE: usize = 2 << 10;

/// Bytes that a Unicode category takes to spell out, even if it is then optimised away.
const CATEGORY_SIZE: usize = 4 << 10;

#[derive(Debug, thiserror::Error)]
pub(crate) enum RegexpError {
    #[error("{0}")]
    Syntax(String),
    #[error("it is too large")]
    TooLarge,
}

/// Matches anywhere in a text unless it is anchored, like XPath's `matches`.
pub(crate) struct Regexp {
    pattern: Box<str>,
    machine: PikeVM,
    /// Text that every match holds. Among many rules, it turns most away at once.
    required: Box<str>,
    /// The most states that can be alive at one byte.
    width: usize,
    size: usize,
}

impl Regexp {
    pub(crate) fn new(pattern: &str) -> Result<Self, RegexpError> {
        let translated = translate(pattern).map_err(RegexpError::Syntax)?;
        let parsed_size =
            BASE_SIZE + translated.matches(r"\p").count() * CATEGORY_SIZE + translated.len() * 16;
        if parsed_size > MAX_SIZE {
            return Err(RegexpError::TooLarge);
        }
        let mut parser = ParserBuilder::new().nest_limit(MAX_NESTING).build();
        let hir = parser.parse(&translated).map_err(|error| {
            RegexpError::Syntax(match error {
                regex_syntax::Error::Parse(error) => error.kind().to_string(),
                regex_syntax::Error::Translate(error) => error.kind().to_string(),
                other => other.to_string(),
            })
        })?;
        let width = width(&hir);
        if width > MAX_SIZE {
            return Err(RegexpError::TooLarge);
        }
        let config = thompson::Config::new()
            .which_captures(WhichCaptures::None)
            .nfa_size_limit(Some(MAX_SIZE));
        let nfa = thompson::Compiler::new()
            .configure(config)
            .build_from_hir(&hir)
            .map_err(|_| RegexpError::TooLarge)?;
        Ok(Self {
            pattern: pattern.into(),
            required: required_text(&hir).into(),
            width,
            size: (parsed_size + width).max(nfa.memory_usage()),
            machine: PikeVM::new_from_nfa(nfa).map_err(|_| RegexpError::TooLarge)?,
        })
    }

    /// Compiles a pattern that is known only during a decision.
    pub(super) fn metered(pattern: &str, scratch: &Scratch) -> Result<Self, Fault> {
        let compiled = Self::new(pattern);
        scratch.spend(compiled.as_ref().map_or(MAX_SIZE, |regexp| 4 * regexp.size))?;
        compiled.map_err(|_| Fault::Processing)
    }

    /// Roughly the bytes that it took to compile.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn is_match(&self, text: &str, scratch: &Scratch) -> Result<bool, Fault> {
        if !text.contains(&*self.required) {
            return Ok(false);
        }
        let states = self.machine.get_nfa().states().len();
        scratch.spend(states)?;
        scratch.spend(self.width.saturating_mul(text.len() + 1))?;
        Ok(self
            .machine
            .is_match(&mut self.machine.create_cache(), text))
    }
}

fn width(hir: &Hir) -> usize {
    match hir.kind() {
        HirKind::Empty | HirKind::Class(_) | HirKind::Look(_) => 1,
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Capture(group) => width(&group.sub),
        HirKind::Repetition(repetition) => {
            let copies = repetition.max.unwrap_or(repetition.min).max(1);
            let once = width(&repetition.sub).saturating_add(1);
            once.saturating_mul(copies as usize)
        }
        HirKind::Concat(parts) | HirKind::Alternation(parts) => {
            parts.iter().map(width).fold(1, usize::saturating_add)
        }
    }
}

fn required_text(hir: &Hir) -> &str {
    match hir.kind() {
        HirKind::Literal(literal) => str::from_utf8(&literal.0).unwrap_or_default(),
        HirKind::Concat(parts) => (parts.iter().map(required_text))
            .max_by_key(|text| text.len())
            .unwrap_or_default(),
        _ => "",
    }
}

impl PartialEq for Regexp {
    fn eq(&self, other: &Self) -> bool {
        self.pattern == other.pattern
    }
}

impl Eq for Regexp {}

impl Hash for Regexp {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.pattern.hash(state);
    }
}

impl fmt::Debug for Regexp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Regexp").field(&self.pattern).finish()
    }
}
