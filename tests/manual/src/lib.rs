//! Reads the manual, for the tests that hold it to the product.

mod page;
mod transcript;

use std::{
    env, fs,
    path::{Path, PathBuf},
};

pub use self::{page::Page, transcript::Step};

/// The top of the repository.
pub fn root() -> &'static Path {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    here.ancestors().nth(2).expect("it is in tests/manual")
}

/// One of the workspace's binaries, which lie a folder above the test's.
pub fn binary(name: &str) -> PathBuf {
    let test = env::current_exe().expect("the test's path");
    let path = test.ancestors().nth(2).expect("a folder").join(name);
    assert!(path.exists(), "run `cargo build --release --workspace`");
    path
}

/// The files under `folder`, named from the top, without hidden ones and what builds leave.
pub fn files(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(root().join(&folder)).expect("a folder") {
        let entry = entry.expect("an entry");
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || name == "target" || name == "out" {
            continue;
        }
        let path = folder.as_ref().join(name);
        if entry.file_type().expect("a type").is_dir() {
            found.extend(files(path));
        } else {
            found.push(path);
        }
    }
    found.sort();
    found
}

/// Fails with all the faults at once, so that one run shows what to mend.
pub fn assert_none(what: &str, faults: impl IntoIterator<Item = String>) {
    let faults = Vec::from_iter(faults);
    assert!(faults.is_empty(), "{what}:\n{}", faults.join("\n"));
}
