//! The file that is a card. Whoever has it can act as its borrower.

use std::path::Path;

use data_encoding::BASE64;
use phera_wire::{CardPapers, Error, Identity, Result, codec};
use serde::{Deserialize, Serialize};

use super::secret::SecretReader;
use super::secret::kind::{CARD, CARD_HEADER};

#[derive(Clone, Serialize, Deserialize)]
pub struct CardFile {
    secret: [u8; 32],
    pub papers: CardPapers,
}

impl CardFile {
    pub fn new(identity: &Identity, papers: CardPapers) -> Self {
        Self {
            secret: identity.secret(),
            papers,
        }
    }

    pub fn identity(&self) -> Identity {
        Identity::from_secret(self.secret)
    }

    pub fn to_text(&self) -> String {
        format!("{CARD_HEADER} {}\n", BASE64.encode(&codec::encode(self)))
    }

    /// Reads one that is not encrypted.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_from(&mut SecretReader::unencrypted(path)?)
    }

    /// Its permissions are not checked, since cards travel on media that have none.
    pub fn read_from(file: &mut SecretReader) -> Result<Self> {
        file.check_kind(CARD)?;
        let text: String = file.text()?.split_whitespace().collect();
        let decode = |body: &str| codec::decode(&BASE64.decode(body.as_bytes()).ok()?).ok();
        text.strip_prefix(CARD_HEADER).and_then(decode).ok_or_else(|| {
            Error::bad_input(format_args!(
                "{} is not a card, is damaged or comes from a newer phera; `phera-supernode card \
                 create` makes one",
                file.name()
            ))
        })
    }
}

impl std::fmt::Debug for CardFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "CardFile({})", self.identity().key())
    }
}
