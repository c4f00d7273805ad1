//! Whom a command speaks for: the node's own member or a card, with all its roles or some.

use std::time::Duration;

use phera_net::CardFile;
use phera_wire::{Acting, Identity, Label, Presentation, Signed};
use serde::{Deserialize, Serialize};

use crate::daemon::Daemon;
use crate::state::State;

/// Long enough for a grant to be asked for and shown. Each renewal presents the card afresh.
const PRESENTATION_LIFE: Duration = Duration::from_secs(120);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Persona {
    /// If there are any, only these are active.
    pub(crate) roles: Vec<Label>,
    pub(crate) card: Option<CardFile>,
}

impl Daemon {
    pub(crate) fn acting(&self, state: &State, persona: &Persona) -> Acting {
        let present = |file: &CardFile| {
            let presentation = Presentation {
                papers: file.papers.clone(),
                bearer: state.me.key,
                expires: self.now() + PRESENTATION_LIFE,
            };
            Signed::new(&presentation, &file.identity(), state.trust.network())
        };
        Acting {
            roles: persona.roles.clone(),
            card: persona.card.as_ref().map(present),
        }
    }

    /// The key that accepts terms.
    pub(crate) fn signer_for(&self, persona: &Persona) -> Identity {
        let card = persona.card.as_ref().map(CardFile::identity);
        card.unwrap_or_else(|| self.identity.clone())
    }
}
