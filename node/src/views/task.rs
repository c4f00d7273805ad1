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
}

impl Task {
    pub(super) fn perform(self, document: Vec<u8>) -> Result<Made> {
        match self {
            Self::Check(schema, rules) => xml::check(schema, &rules).map(|()| Made::Original),
            Self::Make(schema, hidden) => xml::make(schema, document, &hidden),
        }
    }
}
