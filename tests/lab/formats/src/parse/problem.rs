//! Errors that point at a line, and the checks that most keys share.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::path::Path;
use toml::Spanned;

const MAX_NAME_CHARS: usize = 64;
const MAX_EXCERPT_CHARS: usize = 160;
const MAX_CHOICES_SHOWN: usize = 20;

/// Why a file was refused.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ParseError {
    file: String,
    line: Option<usize>,
    excerpt: String,
    message: String,
    hint: Option<String>,
}

impl ParseError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            ..Self::default()
        }
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        Self {
            file: path.display().to_string(),
            ..self
        }
    }

    pub(super) fn on_line(self, line: usize) -> Self {
        Self {
            line: Some(line),
            ..self
        }
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self
            .line
            .map(|line| format!(", line {line}"))
            .unwrap_or_default();
        write!(f, "{}{line}: {}", self.file, printable(&self.message))?;
        if !self.excerpt.is_empty() {
            write!(f, "\n    {}", printable(&self.excerpt))?;
        }
        self.hint
            .iter()
            .try_for_each(|hint| write!(f, "\nhint: {}", printable(hint)))
    }
}

impl std::error::Error for ParseError {}

/// Keeps a file's escape sequences away from the terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

pub type Checked<T> = Result<T, Problem>;

/// A [`ParseError`] that still has a byte range in place of a line.
#[derive(Debug)]
pub struct Problem {
    span: Range<usize>,
    message: String,
    hint: Option<String>,
}

impl Problem {
    pub fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self {
            span,
            message: message.into(),
            hint: None,
        }
    }

    pub fn at<T>(value: &Spanned<T>, message: impl Into<String>) -> Self {
        Self::new(value.span(), message)
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self {
            hint: Some(hint.into()),
            ..self
        }
    }

    /// Rewords serde's messages for someone who has never seen the types behind them.
    pub fn from_toml(error: toml::de::Error) -> Self {
        let (span, message) = (error.span().unwrap_or_default(), error.message());
        let mut quoted = message.split('`').skip(1).step_by(2);
        let first = quoted.next().unwrap_or_default();
        if message.starts_with("unknown field") {
            let hint = match first {
                "firmware" => "it is the whole mesh's: network = { firmware = \"gluon\" }".into(),
                _ => suggest(first, quoted),
            };
            Self::new(span, format!("unknown key `{first}`")).hint(hint)
        } else if message.starts_with("unknown variant") {
            Self::new(span, format!("unknown value {first:?}")).hint(suggest(first, quoted))
        } else if message.starts_with("missing field") {
            Self::new(span, format!("the key `{first}` is missing"))
        } else if message.ends_with("expected f64") {
            Self::new(span, message.replace("f64", "a number"))
                .hint("write numbers without quotes or units, such as 5.5")
        } else {
            Self::new(span, message)
        }
    }

    pub fn locate(self, name: &str, text: &str) -> ParseError {
        let before = &text[..text.floor_char_boundary(self.span.start)];
        let line = before.split('\n').count();
        let source = text.lines().nth(line - 1).unwrap_or_default().trim();
        let whole_file = self.span == (0..0) || self.span == (0..text.len());
        ParseError {
            file: name.into(),
            line: (!whole_file).then_some(line),
            excerpt: source
                .chars()
                .take(if whole_file { 0 } else { MAX_EXCERPT_CHARS })
                .collect(),
            message: self.message,
            hint: self
                .hint
                .or_else(|| typing_hint(source).filter(|_| !whole_file).map(Into::into)),
        }
    }
}

/// Slips that TOML's own messages do not explain.
fn typing_hint(line: &str) -> Option<&'static str> {
    let decimal_comma = |three: &[u8]| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']);
    if line.contains(['“', '”', '‘', '’']) {
        Some("use straight quotes (\")")
    } else if line.contains('\u{a0}') {
        Some("the line holds a no-break space; type a plain one")
    } else if line.contains(is_invisible) {
        Some("the line holds an invisible character; type it again")
    } else if line.starts_with("```") {
        Some("remove the ``` lines that came along from a web page")
    } else if line.as_bytes().windows(3).any(decimal_comma) {
        Some("write decimals with a point, such as 5.5")
    } else {
        None
    }
}

/// Zero-width marks come with pasted text, and a byte-order mark with files that were joined.
fn is_invisible(character: char) -> bool {
    matches!(character, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
        || (character.is_control() && character != '\t')
}

/// The closest of `choices` if it is close, or else a list of them.
pub fn suggest<'a>(word: &str, choices: impl Iterator<Item = &'a str>) -> String {
    let word: String = word
        .trim()
        .to_lowercase()
        .chars()
        .take(MAX_NAME_CHARS)
        .collect();
    let choices: Vec<_> = choices.collect();
    let likeness = |choice: &str| strsim::jaro_winkler(&word, &choice.to_lowercase());
    match choices
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    {
        Some(best) if likeness(best) > 0.8 => format!("did you mean `{best}`?"),
        Some(_) if choices.len() > MAX_CHOICES_SHOWN => {
            format!("use one of {}, …", choices[..MAX_CHOICES_SHOWN].join(", "))
        }
        Some(_) => format!("use one of {}", choices.join(", ")),
        None => "the file has none".into(),
    }
}

pub fn within(value: &Spanned<f64>, key: &str, range: RangeInclusive<f64>) -> Checked<f64> {
    let (number, low, high) = (*value.get_ref(), range.start(), range.end());
    if range.contains(&number) {
        Ok(number)
    } else {
        Err(Problem::at(
            value,
            format!("{key} is {number}, but must be from {low} to {high}"),
        ))
    }
}

pub fn optional(
    value: &Option<Spanned<f64>>,
    key: &str,
    range: RangeInclusive<f64>,
) -> Checked<Option<f64>> {
    value
        .as_ref()
        .map(|value| within(value, key, range))
        .transpose()
}

/// Takes `6` and `6.0` alike.
pub fn whole(value: &Spanned<f64>, key: &str, range: RangeInclusive<u64>) -> Checked<u64> {
    let number = within(value, key, *range.start() as f64..=*range.end() as f64)?;
    if number.fract() == 0.0 {
        Ok(number as u64)
    } else {
        Err(Problem::at(
            value,
            format!("{key} is {number}, but must be a whole number"),
        ))
    }
}

pub fn optional_whole(
    value: &Option<Spanned<f64>>,
    key: &str,
    range: RangeInclusive<u64>,
) -> Checked<Option<u64>> {
    value
        .as_ref()
        .map(|value| whole(value, key, range))
        .transpose()
}

/// A start within the run and a stop after it. A stop past the end becomes the end.
pub fn period(
    start_s: &Option<Spanned<f64>>,
    stop_s: &Option<Spanned<f64>>,
    duration_s: u32,
) -> Checked<(f64, f64)> {
    let end = f64::from(duration_s);
    let start = optional(start_s, "start_s", 0.0..=end - 0.001)
        .map_err(|problem| problem.hint("start before duration_s"))?
        .unwrap_or(0.0);
    match stop_s {
        None => Ok((start, end)),
        Some(stop) if *stop.get_ref() > start => Ok((start, stop.get_ref().min(end))),
        Some(stop) => Err(Problem::at(
            stop,
            format!("stop_s must come after start_s ({start})"),
        )),
    }
}

pub fn at_most<T>(items: &[Spanned<T>], limit: usize, what: &str) -> Checked<()> {
    match items.get(limit) {
        Some(extra) => Err(Problem::at(
            extra,
            format!("a scenario holds at most {limit} {what}"),
        )),
        None => Ok(()),
    }
}

/// The names of nodes or of flows, each with its index.
pub struct Names {
    what: &'static str,
    indices: BTreeMap<String, usize>,
}

impl Names {
    pub fn new(what: &'static str) -> Self {
        Self {
            what,
            indices: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, name: &Spanned<String>) -> Checked<String> {
        let (what, text) = (self.what, name.get_ref());
        let length = text.chars().count();
        if text.trim().is_empty() || length > MAX_NAME_CHARS || text.contains(char::is_control) {
            let message =
                format!("a {what}'s name takes 1 to {MAX_NAME_CHARS} printable characters");
            return Err(Problem::at(name, message));
        }
        if self
            .indices
            .insert(text.clone(), self.indices.len())
            .is_some()
        {
            return Err(
                Problem::at(name, format!("two {what}s are named {text:?}")).hint("rename one")
            );
        }
        Ok(text.clone())
    }

    pub fn find(&self, name: &Spanned<String>) -> Checked<usize> {
        let text = name.get_ref();
        self.indices.get(text).copied().ok_or_else(|| {
            Problem::at(name, format!("unknown {} {text:?}", self.what))
                .hint(suggest(text, self.indices.keys().map(String::as_str)))
        })
    }
}
