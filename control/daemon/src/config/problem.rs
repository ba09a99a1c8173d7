//! Turns a parser's complaint into a line number and advice.

use std::ops::Range;

use anyhow::{Error, anyhow};
use meshpace_core::Settings;

use super::slips;

/// Keys that only the file as a whole has.
const FILE_KEYS: [&str; 2] = ["metrics", "interface"];
/// The least Jaro similarity of a typing slip.
const SIMILAR: f64 = 0.8;

/// The line itself is not quoted: the file may be a key file, passed by mistake.
pub fn at_line(text: &str, span: Range<usize>, cause: &str) -> Error {
    let line = line_number(text, span.start);
    anyhow!("line {line}: {}", cause.replace(char::is_control, " "))
}

pub fn explain(text: &str, error: &toml::de::Error) -> Error {
    let message = error.message().trim();
    let span = error.span().unwrap_or_default();
    let line = text.split('\n').nth(line_number(text, span.start) - 1);
    let cause = line.and_then(|line| slips::advice(line, message));
    let cause = cause
        .or_else(|| unknown_name(message))
        .unwrap_or_else(|| message.into());
    at_line(text, span, &cause)
}

/// Adds the lines that set the key, or name the node, that `cause` is about.
pub fn with_line(text: &str, cause: String) -> Error {
    let words: Vec<_> = cause.split(' ').collect();
    let node = words
        .windows(2)
        .find(|pair| pair[0] == "node")
        .map(|pair| pair[1]);
    let is_meant = |line: &str| {
        line.split_once('=').is_some_and(|(key, value)| match node {
            Some(node) => key.trim() == "address" && value.split(['"', '\'']).nth(1) == Some(node),
            None => words[0].rsplit('.').next() == Some(key.trim()),
        })
    };
    let lines = (1..).zip(text.lines()).filter(|(_, line)| is_meant(line));
    let lines: Vec<_> = lines
        .map(|(number, _): (u32, _)| format!("line {number}"))
        .collect();
    if lines.is_empty() {
        anyhow!(cause)
    } else {
        anyhow!("{cause} ({})", lines.join(", "))
    }
}

fn line_number(text: &str, offset: usize) -> usize {
    let before = &text.as_bytes()[..offset.min(text.len())];
    before.split(|byte| *byte == b'\n').count()
}

/// Rewrites serde's "unknown field `a`, expected one of `b`, `c`", and the like for a variant.
fn unknown_name(message: &str) -> Option<String> {
    let (kind, rest) = message.strip_prefix("unknown ")?.split_once(" `")?;
    let (name, expected) = rest.rsplit_once("`, expected ")?;
    let mut known: Vec<_> = expected.split('`').skip(1).step_by(2).collect();
    let noun = if kind == "field" { "key" } else { "value" };
    if kind == "field" && belongs_at_the_top(name) {
        return Some(format!(
            "`{name}` has no meaning in this table: move it above the first table of the file"
        ));
    }
    if known.contains(&"policy") {
        known.extend(FILE_KEYS);
    }
    let likeness = |known: &&str| strsim::jaro(&name.to_lowercase(), known);
    let closest = known.iter().copied().filter(|k| likeness(k) >= SIMILAR);
    Some(
        match closest.max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
            Some(meant) => format!("there is no {noun} `{name}`: did you mean `{meant}`?"),
            None => format!(
                "there is no {noun} `{name}`: choose from {}",
                known.join(", ")
            ),
        },
    )
}

fn belongs_at_the_top(key: &str) -> bool {
    let is_unknown = |error: toml::de::Error| error.message().starts_with("unknown field");
    let is_bare = key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    FILE_KEYS.contains(&key)
        || is_bare && !toml::from_str::<Settings>(&format!("{key:?} = 0")).is_err_and(is_unknown)
}
