//! Bytes for values. This is the only file that knows the encoding is bincode's.

use std::fmt;
use std::marker::PhantomData;

use bincode::config::{Config, standard};
use serde::de::{self, DeserializeOwned, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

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

fn malformed(cause: impl fmt::Display) -> Error {
    Error::bad_input(format_args!(
        "the data is malformed or comes from a newer phera ({cause})"
    ))
}

/// For `deserialize_with`: a list of at most `N`. An element of a few bytes can take far more in
/// memory, so the cap holds while the list is read.
pub(crate) fn at_most<'de, const N: usize, T, C, D>(input: D) -> Result<C, D::Error>
where
    T: Deserialize<'de>,
    C: Default + Extend<T>,
    D: Deserializer<'de>,
{
    input.deserialize_seq(Capped::<N, T, C> {
        drops_excess: false,
        output: PhantomData,
    })
}

/// The same, but a longer list loses its tail, and what follows the list can still be read.
pub(crate) fn first<'de, const N: usize, T, C, D>(input: D) -> Result<C, D::Error>
where
    T: Deserialize<'de>,
    C: Default + Extend<T>,
    D: Deserializer<'de>,
{
    input.deserialize_seq(Capped::<N, T, C> {
        drops_excess: true,
        output: PhantomData,
    })
}

struct Capped<const N: usize, T, C> {
    drops_excess: bool,
    output: PhantomData<(T, C)>,
}

impl<'de, const N: usize, T: Deserialize<'de>, C: Default + Extend<T>> Visitor<'de>
    for Capped<N, T, C>
{
    type Value = C;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a list of at most {N}")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<C, A::Error> {
        let (mut read, mut count) = (C::default(), 0);
        while let Some(element) = list.next_element()? {
            count += 1;
            if count <= N {
                read.extend([element]);
            } else if !self.drops_excess {
                return Err(de::Error::invalid_length(count, &self));
            }
        }
        Ok(read)
    }
}
