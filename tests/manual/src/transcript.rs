//! A tutorial's commands, each with the output that the page shows for it.

/// Stands for lines that the page leaves out.
const GAP: &str = "…";
/// Starts the rest of a sentence, which breaks at another word in each run.
const WRAPPED: &str = "    ";

pub struct Step {
    /// What stands before `#` or `$` in the prompt.
    pub place: String,
    pub command: String,
    shown: Vec<String>,
}

pub fn parse(console: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    for line in console.lines() {
        let prompt = line.split_once("# ").or(line.split_once("$ "));
        match prompt.filter(|(place, _)| place.chars().all(char::is_lowercase)) {
            Some((place, command)) => steps.push(Step {
                place: place.into(),
                command: command.into(),
                shown: Vec::new(),
            }),
            None if line.is_empty() || line.trim() == GAP || line.starts_with(WRAPPED) => {}
            None => (steps.last_mut().expect("a prompt").shown).push(line.into()),
        }
    }
    steps
}

impl Step {
    /// The first line of the page that was not printed in its turn.
    pub fn not_printed(&self, printed: &str) -> Option<&str> {
        let mut printed = printed.lines().map(outline);
        let mut shown = self.shown.iter().map(String::as_str);
        shown.find(|line| !printed.any(|each| each == outline(line)))
    }
}

/// What two runs have in common. Numbers differ, and so does all but the start of an indented
/// line, because the commands indent what they measure.
fn outline(line: &str) -> Vec<String> {
    let kept = if line.starts_with(' ') { 1 } else { usize::MAX };
    let words = line.split_whitespace().take(kept);
    let without_numbers = |word: &str| word.replace(|c: char| c.is_ascii_digit() || c == '.', "");
    words.map(without_numbers).collect()
}
