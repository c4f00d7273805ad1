//! A range of a file's bytes, as users write it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// It counts from 0 and includes both ends, as in HTTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ByteRange {
    /// `FIRST-LAST`
    Between(u64, u64),
    /// `FIRST-`
    From(u64),
    /// `-COUNT`
    Last(u64),
}

impl ByteRange {
    /// The only range that an empty file has.
    pub const ALL: Self = Self::From(0);

    /// Its bytes in a file of this size. It is cut short at the file's ends, but must hold a byte.
    pub fn within(self, size: u64) -> Result<Range<u64>> {
        let bytes = match self {
            Self::Between(first, last) => first..last.saturating_add(1).min(size),
            Self::From(first) => first..size,
            Self::Last(count) => size.saturating_sub(count)..size,
        };
        match bytes.is_empty() && self != Self::ALL {
            true => Err(Error::bad_input(format_args!(
                "the range {self} is not within the file's {size} bytes; ranges count from 0"
            ))),
            false => Ok(bytes),
        }
    }
}

impl FromStr for ByteRange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |digits: &str| match digits.bytes().all(|it| it.is_ascii_digit()) {
            true => digits.parse::<u64>().ok(),
            false => None,
        };
        let range = text.trim().split_once('-').and_then(|ends| match ends {
            ("", count) => number(count).filter(|it| *it > 0).map(Self::Last),
            (first, "") => number(first).map(Self::From),
            (first, last) => Some(Self::Between(number(first)?, number(last)?)),
        });
        match range {
            Some(Self::Between(first, last)) if first > last => {
                Err(Error::bad_input(format_args!(
                    "the range {first}-{last} ends before it begins; write FIRST-LAST, not a length"
                )))
            }
            Some(range) => Ok(range),
            None => Err(Error::bad_input(format_args!(
                "{text:?} is not a range of bytes; write FIRST-LAST such as 0-99, FIRST- for the \
                 rest, or -COUNT for the end"
            ))),
        }
    }
}

impl fmt::Display for ByteRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Between(first, last) => write!(f, "{first}-{last}"),
            Self::From(first) => write!(f, "{first}-"),
            Self::Last(count) => write!(f, "-{count}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn within(text: &str, size: u64) -> Option<Range<u64>> {
        text.parse::<ByteRange>().unwrap().within(size).ok()
    }

    #[test]
    fn a_range_includes_both_ends_and_is_cut_short_at_the_files() {
        assert_eq!(within("0-0", 10), Some(0..1));
        assert_eq!(within("3-9", 10), Some(3..10));
        assert_eq!(within("3-18446744073709551615", 10), Some(3..10));
        assert_eq!(within("9-", 10), Some(9..10));
        assert_eq!(within("-4", 10), Some(6..10));
        assert_eq!(within("-40", 10), Some(0..10));
        assert_eq!(within("0-", 0), Some(0..0));
        for (text, size) in [("10-", 10), ("10-20", 10), ("0-0", 0), ("-1", 0)] {
            assert_eq!(within(text, size), None, "{text} of {size}");
        }
    }

    #[test]
    fn other_spellings_are_refused() {
        let too_large = "0-18446744073709551616";
        for text in [
            "", "-", "5", "9-3", "-0", "1-2-3", "+1-2", "1k-2k", too_large,
        ] {
            assert!(text.parse::<ByteRange>().is_err(), "{text}");
        }
    }
}
