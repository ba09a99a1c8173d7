//! Makes the names in a map fit for scenarios, file names and the terminal.

use std::collections::HashSet;

/// A scenario allows 64 characters, which leaves room for a number.
const MOST_NAME_CHARS: usize = 56;
const MOST_SLUG_CHARS: usize = 32;

/// The names of one scenario.
#[derive(Default)]
pub struct Names(HashSet<String>);

impl Names {
    /// The name in printable form, with a number if another node has it.
    pub fn claim(&mut self, wanted: &str) -> String {
        let base = printable(wanted).unwrap_or_else(|| "unnamed".into());
        let (mut name, mut number) = (base.clone(), 1);
        while !self.0.insert(name.clone()) {
            number += 1;
            name = format!("{base} ({number})");
        }
        name
    }
}

/// Shortened, and without what would move a terminal's cursor or reorder a line. `None` if blank.
pub fn printable(text: &str) -> Option<String> {
    let steers = |c: char| {
        c.is_control()
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    let spaced = text.replace(steers, " ");
    let short: String = spaced.trim().chars().take(MOST_NAME_CHARS).collect();
    (!short.is_empty()).then(|| short.trim_end().into())
}

/// The words of a name in ASCII, for a file's name, each after a hyphen.
pub fn slug(name: &str) -> String {
    let name = deunicode::deunicode_with_tofu(name, " ");
    let words = name.split(|c: char| !c.is_ascii_alphanumeric());
    let words = words.filter(|word| !word.is_empty());
    let mut slug: String = words.flat_map(|word| ["-", word]).collect();
    slug.truncate(MOST_SLUG_CHARS);
    slug.trim_end_matches('-').to_ascii_lowercase()
}
