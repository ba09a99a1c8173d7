//! The mesh-wide keys.

use std::str::FromStr;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

pub(super) const TAG_BYTES: usize = 16;
/// Each key costs a forged message one more hash.
const MAX_KEYS: usize = 4;
/// It is longer than any key in a file, so a node with a key cannot believe an open message.
const OPEN_KEY: &[u8; 64] = b"meshpace open mesh: anyone in range can write such a message....";

/// The contents of a key file. The first key signs and any key verifies, so a
/// mesh can change keys node by node.
#[derive(Clone)]
pub struct Keys {
    keys: Vec<Hmac<Sha256>>,
    is_open: bool,
}

impl Keys {
    /// The length of a key in bytes.
    pub const KEY_BYTES: usize = 32;

    /// What an open mesh signs with. Everyone knows it, so the tag is only a checksum.
    pub(crate) fn open() -> Self {
        Self {
            keys: vec![Hmac::new(&(*OPEN_KEY).into())],
            is_open: true,
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.is_open
    }

    pub(super) fn sign(&self, bytes: &[u8]) -> [u8; TAG_BYTES] {
        let digest = self.keys[0]
            .clone()
            .chain_update(bytes)
            .finalize()
            .into_bytes();
        std::array::from_fn(|index| digest[index])
    }

    pub(super) fn verify(&self, bytes: &[u8], tag: &[u8; TAG_BYTES]) -> bool {
        self.keys.iter().any(|key| {
            key.clone()
                .chain_update(bytes)
                .verify_truncated_left(tag)
                .is_ok()
        })
    }
}

impl FromStr for Keys {
    type Err = String;

    /// One key a line, as 64 hexadecimal digits. Errors never quote a key.
    fn from_str(text: &str) -> Result<Self, String> {
        let lines = text.lines().map(bare).enumerate();
        let keys = lines
            .filter(|(_, line)| !line.is_empty())
            .map(|(index, line)| {
                parse_key(line).ok_or_else(|| {
                    format!("line {} is not 64 hexadecimal digits: copy the key again, or make one with `meshpace keygen`", index + 1)
                })
            })
            .collect::<Result<Vec<_>, _>>()?;
        match keys.len() {
            0 => Err("it holds no key: make one with `meshpace keygen`".into()),
            1..=MAX_KEYS => Ok(Self {
                keys,
                is_open: false,
            }),
            count => Err(format!(
                "it holds {count} keys: remove the oldest, to leave at most {MAX_KEYS}"
            )),
        }
    }
}

/// Without a comment, or the byte-order mark that joining two files leaves.
fn bare(line: &str) -> &str {
    let line = line.split('#').next().unwrap_or_default();
    line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
}

fn parse_key(line: &str) -> Option<Hmac<Sha256>> {
    let digits: Vec<u8> = line
        .chars()
        .map(|c| Some(c.to_digit(16)? as u8))
        .collect::<Option<_>>()?;
    if digits.len() != 2 * Keys::KEY_BYTES {
        return None;
    }
    let key: Vec<u8> = digits
        .chunks(2)
        .map(|pair| pair[0] << 4 | pair[1])
        .collect();
    Hmac::new_from_slice(&key).ok()
}
