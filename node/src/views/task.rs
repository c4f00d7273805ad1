//! What a worker process is asked to do.

use phera_policy::view::Target;
use phera_wire::{Bundle, Result};
use serde::{Deserialize, Serialize};

use super::made::Made;
use super::xml;

#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    Check(Option<Bundle>, Vec<Target>),
    Make(Option<Bundle>, Vec<Target>),
    Review(Option<Bundle>, Vec<Target>),
}

#[derive(Debug)]
pub(super) struct Outcome {
    pub(super) made: Made,
    pub(super) warnings: Vec<String>,
}

impl Task {
    pub(super) fn perform(self, document: Vec<u8>) -> Result<Outcome> {
        let (mut made, mut warnings) = (Made::Original, Vec::new());
        match self {
            Self::Check(schema, rules) => warnings = xml::check(schema, &rules)?,
            Self::Make(schema, hidden) => made = xml::make(schema, document, &hidden)?,
            Self::Review(schema, rules) => warnings = xml::review(schema, document, &rules)?,
        }
        Ok(Outcome { made, warnings })
    }
}
