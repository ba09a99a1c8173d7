//! What other nodes have said, each thing for as long as it is believed.

use std::collections::BTreeMap;

use meshpace_common::Nanos;

pub(crate) struct Expiring<K, V>(BTreeMap<K, (V, Nanos)>);

impl<K, V> Default for Expiring<K, V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord, V> Expiring<K, V> {
    pub fn insert(&mut self, key: K, value: V, until: Nanos) {
        self.0.insert(key, (value, until));
    }

    /// Keeps an entry until then, and makes it if there is none.
    pub fn renew(&mut self, key: K, until: Nanos) -> &mut V
    where
        V: Default,
    {
        let entry = self.0.entry(key).or_default();
        entry.1 = until;
        &mut entry.0
    }

    /// Forgets what has not been renewed in time.
    pub fn expire(&mut self, now: Nanos) {
        self.0.retain(|_, (_, until)| now < *until);
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.0.get(key).map(|(value, _)| value)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&K, &V)> + Clone {
        self.0.iter().map(|(key, (value, _))| (key, value))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&K, &mut V)> {
        self.0.iter_mut().map(|(key, (value, _))| (key, value))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.values().map(|(value, _)| value)
    }
}
