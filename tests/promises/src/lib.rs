//! What the tests of a release's files share. `634a48e/README.md` says how each file was made.

pub mod node;

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde_json::Value;

/// Where one of the release's files is.
pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("634a48e")
        .join(name)
}

pub fn text(name: &str) -> String {
    fs::read_to_string(path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

pub fn json(name: &str) -> Value {
    serde_json::from_str(&text(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// Fails unless `today` has all that `released` has. It may have more fields.
pub fn assert_keeps(today: &Value, released: &Value, at: &str) {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            for (key, value) in released {
                let at = format!("{at}.{key}");
                let kept = today.get(key).unwrap_or_else(|| panic!("{at} has gone"));
                assert_keeps(kept, value, &at);
            }
        }
        (Value::Array(today), Value::Array(released)) if today.len() == released.len() => {
            for (index, (today, released)) in today.iter().zip(released).enumerate() {
                assert_keeps(today, released, &format!("{at}[{index}]"));
            }
        }
        // Reading a number from text may change its last bit.
        _ if let Some((a, b)) = today.as_f64().zip(released.as_f64()) => {
            assert!((a - b).abs() <= 1e-9 * b.abs(), "{at} is {a}, and was {b}");
        }
        _ => assert_eq!(today, released, "at {at}"),
    }
}

/// The same for output whose values may differ: only its fields and their types must stay.
pub fn assert_keeps_fields(today: &Value, released: &Value, at: &str) {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            for (key, value) in released {
                let at = format!("{at}.{key}");
                let kept = today.get(key).unwrap_or_else(|| panic!("{at} has gone"));
                assert_keeps_fields(kept, value, &at);
            }
        }
        (Value::Array(today), Value::Array(released)) => {
            if let Some((today, released)) = today.first().zip(released.first()) {
                assert_keeps_fields(today, released, &format!("{at}[0]"));
            }
        }
        (Value::Null, _) | (_, Value::Null) => {}
        _ => {
            let same = std::mem::discriminant(today) == std::mem::discriminant(released);
            assert!(same, "{at} is {today}, and was {released}");
        }
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn unhex(text: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).expect("hexadecimal digits");
    (0..text.len()).step_by(2).map(byte).collect()
}
