//! Reads small text files as editors save them.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Result, anyhow, ensure};

const MAX_FILE_KIB: u64 = 256;

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let limit = MAX_FILE_KIB * 1024;
    File::open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= limit,
        "it is over {MAX_FILE_KIB} KiB: is it the right file?"
    );
    Ok(bytes)
}

/// Takes UTF-8 or UTF-16, with or without a byte-order mark, and any line ending.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let text: Result<String, usize> = match bytes {
        // ASCII in UTF-16 has a zero byte on one side.
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes),
        _ => from_utf8(bytes),
    };
    let text = text.map_err(|offset| {
        let line = bytes[..offset].split(|byte| *byte == b'\n').count();
        anyhow!("line {line} is neither UTF-8 nor UTF-16: save the file as UTF-8")
    })?;
    let text = text.trim_start_matches('\u{feff}');
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// A comment may be in any code page. The error is the offset of the first bad byte elsewhere.
fn from_utf8(bytes: &[u8]) -> Result<String, usize> {
    let (mut text, mut offset, mut in_comment, mut quote) = (String::new(), 0, false, None);
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\n' | '\r' => (in_comment, quote) = (false, None),
                '#' if quote.is_none() => in_comment = true,
                '"' | '\'' if quote.is_none() => quote = Some(character),
                _ if quote == Some(character) => quote = None,
                _ => {}
            }
        }
        text += chunk.valid();
        offset += chunk.valid().len();
        if !in_comment && !chunk.invalid().is_empty() {
            return Err(offset);
        }
        offset += chunk.invalid().len();
    }
    Ok(text)
}

/// The error is the offset of the first bad byte.
fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (pairs, odd) = bytes.as_chunks();
    let (mut text, mut offset) = (String::new(), 0);
    for decoded in char::decode_utf16(pairs.iter().map(|pair| unit(*pair))) {
        let character = decoded.ok().filter(|c| *c != '\0').ok_or(offset)?;
        offset += 2 * character.len_utf16();
        text.push(character);
    }
    if odd.is_empty() {
        Ok(text)
    } else {
        Err(offset)
    }
}
