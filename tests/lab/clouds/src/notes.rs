//! What an import skipped and assumed.

use crate::names::printable;
use std::collections::BTreeMap;
use std::fmt;

const EXAMPLES: usize = 3;

/// One line for each kind of case, however often it occurs.
#[derive(Debug, Default)]
pub struct Notes {
    skipped: Cases,
    assumed: Cases,
    /// Assumptions about the whole map.
    general: Vec<String>,
}

#[derive(Debug, Default)]
struct Cases(BTreeMap<String, (usize, Vec<String>)>);

impl Notes {
    pub(crate) fn skip(&mut self, what: &str, example: &str) {
        self.skipped.add(what, example);
    }

    pub(crate) fn assume(&mut self, what: &str, example: &str) {
        self.assumed.add(what, example);
    }

    pub(crate) fn assume_everywhere(&mut self, what: impl Into<String>) {
        self.general.push(what.into());
    }
}

impl Cases {
    fn add(&mut self, what: &str, example: &str) {
        let (count, examples) = self.0.entry(what.into()).or_default();
        *count += 1;
        if examples.len() < EXAMPLES {
            let new = printable(example).filter(|example| !examples.contains(example));
            examples.extend(new);
        }
    }

    fn lines(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(what, (count, examples))| {
            let more = if *count > EXAMPLES && examples.len() == EXAMPLES {
                ", …"
            } else {
                ""
            };
            match &examples[..] {
                [] => format!("{what}: {count}"),
                _ => format!("{what}: {count} ({}{more})", examples.join(", ")),
            }
        })
    }
}

impl fmt::Display for Notes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let skipped: Vec<_> = self.skipped.lines().collect();
        let assumed: Vec<_> = self.assumed.lines().chain(self.general.clone()).collect();
        for (heading, lines) in [("Skipped", skipped), ("Assumed", assumed)] {
            let nothing = if lines.is_empty() { " nothing" } else { "" };
            writeln!(f, "{heading}:{nothing}")?;
            lines.iter().try_for_each(|line| writeln!(f, "  {line}"))?;
        }
        Ok(())
    }
}
