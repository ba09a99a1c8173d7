//! Reads values as the many programs that write maps spell them. Anything else is as if missing.

use serde_json::Value;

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
pub fn quality(directions: [&Value; 2]) -> Option<f64> {
    let [there, back] = directions.map(|q| number(q).filter(|q| (0.0..=1.0).contains(q)));
    Some((there.or(back)? + back.or(there)?) / 2.0)
}
