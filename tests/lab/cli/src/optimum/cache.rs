//! Keeps the results of searches, by the content of what was searched.

use super::trial::Bench;
use anyhow::{Result, anyhow};
use std::collections::HashMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// A change to any search makes the stored results stale.
const SEARCH_SOURCES: [&str; 5] = [
    include_str!("cake.rs"),
    include_str!("max_min.rs"),
    include_str!("prices.rs"),
    include_str!("search.rs"),
    include_str!("trial.rs"),
];

type Slot = Arc<OnceLock<Result<Vec<f64>, String>>>;

pub struct Cache {
    directory: Option<PathBuf>,
    slots: Mutex<HashMap<String, Slot>>,
}

impl Cache {
    pub fn new(directory: Option<PathBuf>) -> Self {
        Self {
            directory,
            slots: Mutex::default(),
        }
    }

    /// Threads that ask for the same thing wait for one search.
    pub fn get(
        &self,
        what: &str,
        bench: &Bench,
        search: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let key = format!("{what} {:?}", bench.scenario);
        let slot = Arc::clone(
            self.slots
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .entry(key.clone())
                .or_default(),
        );
        let found = slot.get_or_init(|| {
            self.load_or(&key, bench, search)
                .map_err(|error| format!("{error:#}"))
        });
        found.clone().map_err(|error| anyhow!(error))
    }

    fn load_or(
        &self,
        key: &str,
        bench: &Bench,
        search: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let Some(directory) = &self.directory else {
            return search();
        };
        let mut hasher = DefaultHasher::new();
        (key, SEARCH_SOURCES, bench.fingerprint()?).hash(&mut hasher);
        let path = directory.join(format!("{:016x}.json", hasher.finish()));
        if let Some(stored) = fs::read(&path)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        {
            return Ok(stored);
        }
        let found = search()?;
        if let Err(error) = store(directory, &path, &found) {
            eprintln!(
                "warning: cannot keep a search's result in {}: {error}",
                directory.display()
            );
        }
        Ok(found)
    }
}

fn store(directory: &Path, path: &Path, found: &[f64]) -> Result<()> {
    fs::create_dir_all(directory)?;
    let partial = path.with_extension(std::process::id().to_string());
    fs::write(&partial, serde_json::to_vec(found)?)?;
    Ok(fs::rename(partial, path)?)
}
