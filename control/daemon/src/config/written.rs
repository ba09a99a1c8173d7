//! The keys that a file sets, as one line each and without its comments.

use toml::de::{DeTable, DeValue};

/// Each as `table.key` and its value.
pub type Written = Vec<(String, String)>;

pub fn flatten(table: &DeTable<'_>) -> Written {
    let mut keys = Written::new();
    for (key, value) in table {
        match value.get_ref() {
            DeValue::Table(inner) => keys.extend(
                (flatten(inner).into_iter()).map(|(rest, value)| (format!("{key}.{rest}"), value)),
            ),
            value => keys.push((key.to_string(), text(value))),
        }
    }
    keys
}

fn text(value: &DeValue<'_>) -> String {
    match value {
        DeValue::String(text) => format!("{text:?}"),
        DeValue::Integer(number) => number.to_string(),
        DeValue::Float(number) => number.to_string(),
        DeValue::Boolean(truth) => truth.to_string(),
        // No setting takes one.
        DeValue::Datetime(_) => String::new(),
        DeValue::Array(items) => {
            let items: Vec<_> = items.iter().map(|item| text(item.get_ref())).collect();
            format!("[{}]", items.join(", "))
        }
        DeValue::Table(table) => {
            let pair = |(key, value)| format!("{key} = {value}");
            let pairs: Vec<_> = flatten(table).into_iter().map(pair).collect();
            format!("{{ {} }}", pairs.join(", "))
        }
    }
}
