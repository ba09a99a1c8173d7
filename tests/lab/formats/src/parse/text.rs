//! Decodes a text file as editors save it.

use super::ParseError;
use std::{fs::File, io::Read, path::Path};

/// Reads UTF-8 or UTF-16 of at most `max_bytes`. Drops a byte-order mark; lines end in `\n`.
pub fn read_text(path: &Path, max_bytes: u64) -> Result<String, ParseError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
        .map_err(|error| ParseError::new(format!("cannot read the file: {error}")).in_file(path))?;
    if bytes.len() as u64 > max_bytes {
        let message = format!(
            "the file is larger than the limit of {} KiB",
            max_bytes / 1024
        );
        return Err(ParseError::new(message).in_file(path));
    }
    decode(&bytes).map_err(|error| error.in_file(path))
}

fn decode(bytes: &[u8]) -> Result<String, ParseError> {
    // Without a mark, UTF-16 shows in the zero half of its first character.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    Ok(text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn utf8(bytes: &[u8]) -> Result<String, ParseError> {
    std::str::from_utf8(bytes)
        .map(str::to_owned)
        .map_err(|error| {
            let (good, bad) = bytes.split_at(error.valid_up_to());
            let message = format!("byte 0x{:02x} is not UTF-8; save the file as UTF-8", bad[0]);
            ParseError::new(message).on_line(good.split(|&byte| byte == b'\n').count())
        })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, ParseError> {
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    let text = String::from_utf16(&units).ok();
    text.filter(|text| rest.is_empty() && !text.contains('\0'))
        .ok_or_else(|| ParseError::new("this is neither UTF-8 nor UTF-16; save the file as UTF-8"))
}
