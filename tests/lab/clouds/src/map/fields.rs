//! Reads values as the many programs that write maps spell them. Anything else is as if missing.

use crate::notes::Notes;
use serde_json::Value;

/// JSON, with the bare `NaN` and `Infinity` that Python writes. They become strings.
pub fn parse(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text).or_else(|_| serde_json::from_str(&quote_non_numbers(text)))
}

fn quote_non_numbers(mut rest: &str) -> String {
    let mut quoted = String::with_capacity(rest.len());
    let (mut in_string, mut escaped) = (false, false);
    while let Some(next) = rest.chars().next() {
        let mut words = ["NaN", "Infinity", "-Infinity"].into_iter();
        if !in_string && let Some(word) = words.find(|word| rest.starts_with(word)) {
            quoted += &format!("\"{word}\"");
            rest = &rest[word.len()..];
            continue;
        }
        in_string ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
        quoted.push(next);
        rest = &rest[next.len_utf8()..];
    }
    quoted
}

/// A string that is not blank, or a number.
pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.trim().is_empty() => Some(text.trim().into()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// An address or a keyword, in which letter case means nothing.
pub fn word(value: &Value) -> Option<String> {
    text(value).map(|text| text.to_lowercase())
}

pub fn number(value: &Value) -> Option<f64> {
    let number = value.as_f64().or_else(|| text(value)?.parse().ok());
    number.filter(|number| number.is_finite())
}

pub fn flag(value: &Value) -> Option<bool> {
    value.as_bool().or_else(|| match &*word(value)? {
        "true" | "yes" | "1" => Some(true),
        "false" | "no" | "0" => Some(false),
        _ => None,
    })
}

/// The mean of those of a link's two qualities that lie from 0 to 1.
pub fn quality(directions: [&Value; 2], notes: &mut Notes) -> Option<f64> {
    let [there, back] = directions.map(|q| number(q).filter(|q| (0.0..=1.0).contains(q)));
    if there.is_some() != back.is_some() {
        notes.assume("links with a quality for one direction have it in both", "");
    }
    Some((there.or(back)? + back.or(there)?) / 2.0)
}
