//! Bytes for values. This is the only file that knows the encoding is bincode's.

use bincode::config::{Config, standard};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// The most memory that one decoded value may claim. Without a limit, nine bytes abort the process.
const DECODED_LIMIT: usize = 32 << 20;

const fn config() -> impl Config {
    standard().with_limit::<DECODED_LIMIT>()
}

pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, config())
        .expect("wire types have known lengths, and a Vec accepts every write")
}

/// Decodes a value that fills `bytes` exactly.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match decode_prefix(bytes)? {
        (value, []) => Ok(value),
        (_, rest) => Err(malformed(format_args!(
            "{} bytes follow its end",
            rest.len()
        ))),
    }
}

/// Decodes the value that `bytes` starts with, and returns what follows it.
pub fn decode_prefix<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8])> {
    let (value, used) = bincode::serde::decode_from_slice(bytes, config()).map_err(malformed)?;
    Ok((value, &bytes[used..]))
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::bad_input(format_args!(
        "the data is malformed or comes from a newer phera ({cause})"
    ))
}
