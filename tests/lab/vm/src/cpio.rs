//! The `newc` cpio format, in which files enter and leave the guest.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Context, Result, ensure};

const MAGIC: &[u8] = b"070701";
const HEADER_LEN: usize = 110;
const TRAILER: &str = "TRAILER!!!";
const KIND: u32 = 0o170_000;
const DIRECTORY: u32 = 0o040_000;
const REGULAR: u32 = 0o100_000;

/// Files by path from the guest's root. Sorted, so a directory precedes its contents.
#[derive(Default)]
pub struct Archive {
    entries: BTreeMap<String, (u32, Vec<u8>)>,
}

impl Archive {
    pub fn add_file(&mut self, path: &str, permissions: u32, contents: impl Into<Vec<u8>>) {
        let path = path.trim_start_matches('/');
        for (slash, _) in path.match_indices('/') {
            let directory = (DIRECTORY | 0o755, Vec::new());
            self.entries.insert(path[..slash].into(), directory);
        }
        let file = (REGULAR | permissions, contents.into());
        self.entries.insert(path.into(), file);
    }

    pub fn contains(&self, path: &str) -> bool {
        self.entries.contains_key(path.trim_start_matches('/'))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let entries = self.entries.iter();
        let entries = entries.map(|(path, (mode, data))| (path.as_str(), *mode, data.as_slice()));
        for (inode, (path, mode, data)) in entries.chain([(TRAILER, 0, &[][..])]).enumerate() {
            let (mode, size, name_size) = (mode as usize, data.len(), path.len() + 1);
            bytes.extend(MAGIC);
            for field in [inode, mode, 0, 0, 1, 0, size, 0, 0, 0, 0, name_size, 0] {
                write!(bytes, "{field:08x}").expect("a vector takes every write");
            }
            bytes.extend(path.as_bytes());
            bytes.resize((bytes.len() + 1).next_multiple_of(4), 0);
            bytes.extend(data);
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        bytes
    }
}

/// Reads the regular files of an archive, and stops at its trailer.
pub fn read_files(mut input: impl std::io::Read) -> Result<BTreeMap<String, Vec<u8>>> {
    let mut take = |len: usize, padded: usize| -> Result<Vec<u8>> {
        let mut bytes = vec![0; padded];
        input.read_exact(&mut bytes).context("archive cut short")?;
        bytes.truncate(len);
        Ok(bytes)
    };
    let mut files = BTreeMap::new();
    loop {
        let header = take(HEADER_LEN, HEADER_LEN)?;
        ensure!(header.starts_with(MAGIC), "not a cpio archive");
        let field = |index: usize| -> Result<u32> {
            let digits = str::from_utf8(&header[MAGIC.len() + 8 * index..][..8])?;
            Ok(u32::from_str_radix(digits, 16)?)
        };
        let (mode, size, name_size) = (field(1)?, field(6)? as usize, field(11)? as usize);
        let padded_name = (HEADER_LEN + name_size).next_multiple_of(4) - HEADER_LEN;
        let name = String::from_utf8(take(name_size.saturating_sub(1), padded_name)?)?;
        if name == TRAILER {
            return Ok(files);
        }
        let contents = take(size, size.next_multiple_of(4))?;
        if mode & KIND == REGULAR {
            files.insert(name.trim_start_matches("./").into(), contents);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_of_every_alignment_come_back() {
        let mut archive = Archive::default();
        let mut expected = BTreeMap::new();
        for name_len in 1..=4 {
            for size in 0..=4 {
                let path = format!("dir{size}/{}", "n".repeat(name_len));
                archive.add_file(&format!("/{path}"), 0o644, vec![7; size]);
                expected.insert(path, vec![7; size]);
            }
        }
        assert_eq!(read_files(&archive.to_bytes()[..]).unwrap(), expected);
    }

    #[test]
    fn a_blank_or_cut_disk_is_an_error() {
        assert!(read_files(&[0; 512][..]).is_err());
        let mut archive = Archive::default();
        archive.add_file("file", 0o644, "contents");
        let bytes = archive.to_bytes();
        for len in 0..bytes.len() {
            assert!(read_files(&bytes[..len]).is_err(), "cut at {len}");
        }
    }
}
