//! Knows the slips that people make in TOML, by the look of the line that the parser stopped at.

/// Longer values are not repeated, as they may be keys.
const LONGEST_SHOWN: usize = 48;

/// The cause and the fix. `complaint` is the parser's.
pub fn advice(line: &str, complaint: &str) -> Option<String> {
    let line = line.split('#').next()?.trim_matches([' ', '\t']);
    if line.contains(['“', '”', '„', '‘', '’', '«', '»']) {
        Some("it has typographic quotes: write straight ones, \"like these\"".into())
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        Some(
            "it holds an invisible character, as text from a web page may: type the line again"
                .into(),
        )
    } else if line.starts_with([';', '/']) {
        Some("a comment starts with #: write that instead".into())
    } else if line.starts_with('[') {
        heading(line, complaint)
    } else if let Some((key, value)) = line.split_once('=') {
        assignment(key.trim(), value.trim(), complaint)
    } else {
        (!line.is_empty() && complaint.contains('='))
            .then(|| "it has no `=`: write each setting as `key = value`".into())
    }
}

fn heading(line: &str, complaint: &str) -> Option<String> {
    let name = line.trim_matches(['[', ']', ' ']);
    let is_list = complaint.contains("expected a sequence")
        || (complaint.contains("duplicate") && name == "node");
    if is_list && !line.starts_with("[[") {
        return Some(format!(
            "there may be several of these, so it needs double brackets: write [[{name}]]"
        ));
    }
    if line.starts_with("[[") && complaint.starts_with("invalid type") {
        return Some(format!(
            "there is only one of these, so it needs single brackets: write [{name}]"
        ));
    }
    let interface = name.strip_prefix("interface.")?;
    let (_, last) = interface.rsplit_once('.')?;
    (!interface.contains('"') && complaint.starts_with(&format!("unknown field `{last}`")) && last.starts_with(|c: char| c.is_ascii_digit()))
        .then(|| format!("a dot starts a table inside a table, so this name needs quotes: write [interface.\"{interface}\"]"))
}

fn assignment(key: &str, value: &str, complaint: &str) -> Option<String> {
    let is_valid = toml::de::DeValue::parse(value).is_ok();
    let truth = match &*value.trim_matches(['"', '\'']).to_ascii_lowercase() {
        "yes" | "on" | "true" | "1" => Some(true),
        "no" | "off" | "false" | "0" => Some(false),
        _ => None,
    };
    if key.len().max(value.len()) > LONGEST_SHOWN {
        None
    } else if let Some(truth) = truth
        .filter(|_| complaint.contains("expected a boolean") || (!is_valid && key != "metrics"))
    {
        Some(format!(
            "a switch is true or false, without quotes: write `{key} = {truth}`"
        ))
    } else if is_valid {
        let number = value.trim_matches('"');
        (complaint.starts_with("invalid type: string") && number.parse::<f64>().is_ok())
            .then(|| format!("a number has no quotes: write `{key} = {number}`"))
    } else if value.is_empty() {
        Some(format!(
            "`{key}` has no value: give it one, or remove the line"
        ))
    } else if value.contains(',') && value.replace(',', "").parse::<u64>().is_ok() {
        Some("a comma in a number can be read in two ways: write decimals with a point, and thousands with nothing".into())
    } else if key.ends_with("_ms") {
        Some(format!(
            "`{key}` is a bare number of milliseconds: leave out the unit"
        ))
    } else {
        (!value.contains(['"', '\'', '[', '{']))
            .then(|| format!("text needs quotes: write `{key} = \"{value}\"`"))
    }
}
