//! Runs the program as a user does.

use serde_json::Value;
use std::fs;
use std::process::Command;

/// A directory that holds `mesh.toml`.
pub struct Desk(pub tempfile::TempDir);

impl Desk {
    pub fn new(scenario: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("mesh.toml"), scenario).unwrap();
        Self(directory)
    }

    /// Whether it succeeded, and all it printed.
    pub fn lab(&self, arguments: &str) -> (bool, String) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_meshpace-lab"));
        let output = command
            .args(arguments.split(' '))
            .current_dir(self.0.path())
            .env("MESHPACE_LAB_CACHE", "cache")
            .output()
            .unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }

    pub fn succeeds(&self, arguments: &str) -> String {
        let (success, printed) = self.lab(arguments);
        assert!(success, "{printed}");
        printed
    }

    pub fn read(&self, path: &str) -> Vec<u8> {
        fs::read(self.0.path().join(path)).unwrap()
    }

    pub fn json(&self, path: &str) -> Value {
        serde_json::from_slice(&self.read(path)).unwrap()
    }
}
