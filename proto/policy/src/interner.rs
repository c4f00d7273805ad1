//! Gives equal things one small number, for as long as anything uses them.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use slab::Slab;

/// Counted, deduplicated keys, each with a value. Numbers are dense, and reused once freed.
#[derive(Debug)]
pub(crate) struct Interner<K, V> {
    ids: HashMap<Arc<K>, u32>,
    entries: Slab<Entry<K, V>>,
}

#[derive(Debug)]
struct Entry<K, V> {
    key: Arc<K>,
    value: V,
    uses: u32,
}

impl<K, V> Default for Interner<K, V> {
    fn default() -> Self {
        Self {
            ids: HashMap::new(),
            entries: Slab::new(),
        }
    }
}

impl<K: Eq + Hash, V> Interner<K, V> {
    pub(crate) fn find(&self, key: &K) -> Option<u32> {
        self.ids.get(key).copied()
    }

    /// Counts one use of `key`. If it is new, `create` is given it and its number.
    pub(crate) fn acquire(&mut self, key: K, create: impl FnOnce(&K, u32) -> V) -> u32 {
        if let Some(id) = self.find(&key) {
            self.retain(id);
            return id;
        }
        let id = u32::try_from(self.entries.vacant_key())
            .expect("memory runs out long before numbers do");
        let value = create(&key, id);
        let key = Arc::new(key);
        self.ids.insert(Arc::clone(&key), id);
        self.entries.insert(Entry {
            key,
            value,
            uses: 1,
        });
        id
    }

    /// Counts one more use.
    pub(crate) fn retain(&mut self, id: u32) {
        self.entries[id as usize].uses += 1;
    }

    /// Ends one use, and hands back the entry if it was the last.
    pub(crate) fn release(&mut self, id: u32) -> Option<(Arc<K>, V)> {
        let entry = &mut self.entries[id as usize];
        entry.uses -= 1;
        (entry.uses == 0).then(|| {
            let Entry { key, value, .. } = self.entries.remove(id as usize);
            self.ids.remove(&key);
            (key, value)
        })
    }

    pub(crate) fn key(&self, id: u32) -> &K {
        &self.entries[id as usize].key
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries
            .iter()
            .map(|(_, entry)| (&*entry.key, &entry.value))
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Every number in use is below this.
    pub(crate) fn id_limit(&self) -> usize {
        self.entries.capacity()
    }
}

impl<K, V> Index<u32> for Interner<K, V> {
    type Output = V;

    fn index(&self, id: u32) -> &V {
        &self.entries[id as usize].value
    }
}

impl<K, V> IndexMut<u32> for Interner<K, V> {
    fn index_mut(&mut self, id: u32) -> &mut V {
        &mut self.entries[id as usize].value
    }
}
