//! Turns a parser's complaint into a line number and advice.

use std::ops::Range;

use anyhow::{Error, anyhow};
use meshpace_core::Settings;

/// Keys that only the file as a whole has.
const FILE_KEYS: [&str; 2] = ["metrics", "interface"];
/// The least Jaro similarity of a typing slip.
const SIMILAR: f64 = 0.8;

/// The line itself is not quoted: the file may be a key file, passed by mistake.
pub fn at_line(text: &str, span: Range<usize>, cause: &str) -> Error {
    let before = &text.as_bytes()[..span.start.min(text.len())];
    let line = before.split(|byte| *byte == b'\n').count();
    anyhow!("line {line}: {}", cause.replace(char::is_control, " "))
}

pub fn explain(text: &str, error: &toml::de::Error) -> Error {
    let message = error.message().trim();
    let cause = unknown_name(message).unwrap_or_else(|| message.into());
    at_line(text, error.span().unwrap_or_default(), &cause)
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
