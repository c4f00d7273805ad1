//! The line of text that lets one member join.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};

use crate::{Addresses, Error, Identity, Key, NetworkId, Result, codec};

const PREFIX: &str = "phera";
const FORMAT: char = '1';
const CHECKSUM_BYTES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TicketKind {
    Node,
    Supernode,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Ticket {
    pub kind: TicketKind,
    pub network: NetworkId,
    /// The supernode that redeems it.
    pub sponsor: Key,
    pub addresses: Vec<String>,
    /// A private key, of which the sponsor keeps only the public half.
    pub secret: [u8; 32],
}

impl Ticket {
    pub fn identity(&self) -> Identity {
        Identity::from_secret(self.secret)
    }
}

fn checksum(body: &[u8]) -> [u8; CHECKSUM_BYTES] {
    std::array::from_fn(|i| blake3::hash(body).as_bytes()[i])
}

impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = codec::encode(self);
        bytes.extend(checksum(&bytes));
        write!(
            f,
            "{PREFIX}{FORMAT}{}",
            BASE32_NOPAD.encode(&bytes).to_ascii_lowercase()
        )
    }
}

impl FromStr for Ticket {
    type Err = Error;

    /// Forgives what mail programs do to a long word: line breaks, quotes around it, upper case.
    fn from_str(text: &str) -> Result<Self> {
        let text: String = text
            .split_whitespace()
            .collect::<String>()
            .to_ascii_lowercase();
        let text = text.trim_matches(|c: char| !c.is_ascii_alphanumeric());
        let damaged = || {
            Error::bad_input(
                "the ticket is cut short or mistyped; copy the whole line that `phera-supernode \
                 invite` printed",
            )
        };
        let versioned = text.strip_prefix(PREFIX).ok_or_else(|| {
            Error::bad_input(
                "that is not a ticket: one starts with \"phera1\", and `phera-supernode invite` \
                 prints it",
            )
        })?;
        let Some(digits) = versioned.strip_prefix(FORMAT) else {
            return Err(match versioned.starts_with(|c: char| c.is_ascii_digit()) {
                true => Error::bad_input("the ticket comes from a newer phera; upgrade this one"),
                false => damaged(),
            });
        };
        let bytes = BASE32_NOPAD.decode(digits.to_ascii_uppercase().as_bytes());
        let bytes = bytes.map_err(|_| damaged())?;
        match bytes.split_last_chunk() {
            Some((body, sum)) if checksum(body) == *sum => {
                let ticket: Self = codec::decode(body)?;
                Addresses::check(&ticket.addresses)?;
                Ok(ticket)
            }
            _ => Err(damaged()),
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket")
            .field("sponsor", &self.sponsor)
            .finish_non_exhaustive()
    }
}
