//! Reads scenario files. Every refusal names its line and, where it can, the fix.

mod events;
mod firmware;
mod flows;
mod mesh;
mod network;
mod problem;
mod raw;
mod targets;
mod text;

pub use problem::ParseError;
pub use text::read_text;

use crate::Scenario;
use problem::{Checked, Problem, at_most, whole};
use std::path::Path;
use toml::Value;

const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_DURATION_S: u32 = 3600;
const MAX_NODES: usize = meshpace_air::MAX_NODES;
const MAX_FLOWS: usize = 2000;
/// Optional keys, which would go unnoticed if they were typed below `[meshpace]`.
const SCENARIO_KEYS: [&str; 11] = [
    "warmup_s",
    "rts",
    "driver",
    "radio_queue",
    "optimum",
    "network",
    "sense",
    "wire",
    "interferer",
    "event",
    "target",
];

impl Scenario {
    /// Reads a scenario file, in UTF-8 or UTF-16.
    pub fn load(path: &Path) -> Result<Self, ParseError> {
        let text = read_text(path, MAX_FILE_BYTES)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        Self::parse(&name, &text).map_err(|error| error.in_file(path))
    }

    /// Reads a scenario from text.
    pub fn parse(name: &str, text: &str) -> Result<Self, ParseError> {
        check_is_plain_text(text)
            .and_then(|()| toml::from_str(text).map_err(Problem::from_toml))
            .and_then(|file| resolve(name, file))
            .map_err(|problem| problem.locate(name, text))
    }
}

fn check_is_plain_text(text: &str) -> Checked<()> {
    if text.trim().is_empty() {
        Err(Problem::new(0..0, "the file is empty")
            .hint("docs/lab/reference/scenarios.md starts with an example"))
    } else if text.starts_with("{\\rtf") {
        Err(Problem::new(0..0, "the file is rich text").hint("save it as plain text"))
    } else {
        Ok(())
    }
}

fn resolve(name: &str, file: raw::File) -> Checked<Scenario> {
    at_most(&file.node, MAX_NODES, "nodes")?;
    at_most(&file.flow, MAX_FLOWS, "flows")?;
    let duration_s = whole(&file.duration_s, "duration_s", 1..=MAX_DURATION_S.into())? as u32;
    let warmup_s = match &file.warmup_s {
        Some(value) => whole(value, "warmup_s", 0..=u64::from(duration_s) - 1)
            .map_err(|problem| problem.hint("the warm-up must end before duration_s"))?,
        None => 0,
    };
    if let Some(table) = &file.meshpace {
        check_daemon_config(table.get_ref(), table.span())?;
    }
    let mut scenario = Scenario {
        name: name.into(),
        description: file.description.clone(),
        phy: file.phy,
        duration_s,
        warmup_s: warmup_s as u32,
        rts: file.rts,
        radio_queue: file.radio_queue,
        sim_only: file.sim_only,
        optimum: file.optimum,
        network: Default::default(),
        nodes: Vec::new(),
        links: Vec::new(),
        senses: Vec::new(),
        wires: Vec::new(),
        interferers: Vec::new(),
        flows: Vec::new(),
        written_flows: None,
        events: Vec::new(),
        meshpace: file
            .meshpace
            .clone()
            .map(toml::Spanned::into_inner)
            .unwrap_or_default(),
        targets: Vec::new(),
    };
    let nodes = mesh::resolve(&file, &mut scenario)?;
    let flows = flows::resolve(&file, &nodes, &mut scenario)?;
    scenario.network = network::resolve(&file, &scenario)?;
    scenario.events = events::resolve(&file, &nodes, &scenario)?;
    firmware::resolve(&file, &mut scenario)?;
    for target in &file.target {
        let target = targets::resolve(target, &nodes, &flows, &scenario)?;
        scenario.targets.push(target);
    }
    Ok(scenario)
}

/// The daemon judges its own keys. Flows add to `node`, so that must be a list.
fn check_daemon_config(config: &toml::Table, span: std::ops::Range<usize>) -> Checked<()> {
    if let Some(key) = SCENARIO_KEYS.iter().find(|&&key| config.contains_key(key)) {
        return Err(Problem::new(
            span,
            format!("`{key}` belongs to the scenario, not to meshpace"),
        )
        .hint("keys below [meshpace] are part of it; move that table to the end of the file"));
    }
    match config.get("node") {
        None | Some(Value::Array(_)) => Ok(()),
        Some(_) => Err(
            Problem::new(span, "meshpace's `node` must be a list of tables")
                .hint("write node = [{ address = \"10.0.0.2\", weight = 2 }]"),
        ),
    }
}
