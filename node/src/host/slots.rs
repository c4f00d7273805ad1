//! How many transfers a host serves at once, in all and to one reader.

use std::collections::HashMap;

use parking_lot::Mutex;
use phera_wire::{Error, Key, Result};

pub(crate) struct Slots {
    most: usize,
    taken: Mutex<HashMap<Key, usize>>,
}

pub(super) struct Slot<'a>(&'a Slots, Key);

impl Slots {
    pub(crate) fn new(most: usize) -> Self {
        Self {
            most,
            taken: Mutex::default(),
        }
    }

    pub(crate) fn in_use(&self) -> usize {
        self.taken.lock().values().sum()
    }

    /// One reader gets at most half, so that it cannot shut the others out.
    pub(super) fn take(&self, reader: Key) -> Result<Slot<'_>> {
        let mut taken = self.taken.lock();
        if taken.get(&reader).is_some_and(|its| *its >= self.most / 2) {
            return Err(Error::unavailable(
                "the host is serving as many transfers as it allows one reader; slow down",
            ));
        }
        if taken.values().sum::<usize>() >= self.most {
            return Err(Error::unavailable(
                "the host is serving as many transfers as it allows",
            ));
        }
        *taken.entry(reader).or_default() += 1;
        Ok(Slot(self, reader))
    }
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        self.0.taken.lock().retain(|reader, count| {
            *count -= usize::from(*reader == self.1);
            *count > 0
        });
    }
}
