//! `lab air`: saturated cases, one JSON object a line, through the air model alone.

use std::io::Write;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::{Error, Link, NOMINAL_SNR_DB, NodeId, Phy, SECOND, Saturation, Topology};

const EXAMPLE: &str =
    r#"{"name": "link", "phy": "a", "node_mbps": [54, 54], "links": [[0, 1]], "flows": [[0, 1]]}"#;
const FRAME_BYTES: u32 = 1536;
const WARMUP_S: u64 = 2;
const DURATION_S: u64 = 60;
const SEED: u64 = 1;
const MAX_GAIN_DB: f64 = 100.0;
const MAX_CASES: usize = 10_000;
const MAX_CASE_NODES: usize = 200;
const MAX_CASE_FLOWS: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    phy: String,
    #[serde(default)]
    rts: bool,
    node_mbps: Vec<f64>,
    links: Vec<(NodeId, NodeId)>,
    link_gain_db: Option<Vec<f64>>,
    #[serde(default)]
    senses: Vec<(NodeId, NodeId)>,
    flows: Vec<Vec<NodeId>>,
    #[serde(default, rename = "frames_per_s")]
    _reference: Option<IgnoredAny>,
}

#[derive(Serialize)]
struct Answer<'a> {
    name: &'a str,
    frames_per_s: Vec<f64>,
    queue_mean: Vec<f64>,
}

/// Runs each case in `input` and writes one JSON line for it, with `name`, `frames_per_s` and `queue_mean`.
/// Nothing runs unless every line is valid.
pub fn run_cases(input: &str, out: &mut impl Write) -> Result<(), Error> {
    let lines = input
        .trim_start_matches('\u{feff}')
        .lines()
        .zip(1..)
        .filter(|(line, _)| !line.trim().is_empty());
    match lines.clone().count() {
        0 => {
            return Err(Error::new(
                "there are no cases; write one JSON object a line",
            ));
        }
        1..=MAX_CASES => {}
        count => {
            return Err(Error::new(format!(
                "{count} cases are too many; give up to {MAX_CASES} a file"
            )));
        }
    }
    let cases = lines
        .map(|(line, number)| {
            prepare(line).map_err(|error| Error::new(format!("line {number}: {error}")))
        })
        .collect::<Result<Vec<_>, _>>()?;
    for (name, topology, saturation) in &cases {
        let measured = saturation.run(topology)?;
        let answer = Answer {
            name,
            frames_per_s: to_tenths(&measured.frames_per_s),
            queue_mean: to_tenths(&measured.queue_mean),
        };
        serde_json::to_writer(&mut *out, &answer)
            .map_err(std::io::Error::from)
            .and_then(|()| writeln!(out))
            .map_err(|error| Error::new(format!("cannot write the results: {error}")))?;
    }
    Ok(())
}

fn prepare(line: &str) -> Result<(String, Topology, Saturation), Error> {
    let case: Case = serde_json::from_str(line).map_err(|error| {
        // serde_json sees one line at a time, so its own line number is always 1.
        let cause = error
            .to_string()
            .replace(" at line 1 column ", " at column ");
        Error::new(format!(
            "{cause}; write each case on one line, as in {EXAMPLE}"
        ))
    })?;
    let topology = case.topology()?;
    let saturation = Saturation {
        paths: case.flows,
        frame_bytes: FRAME_BYTES,
        warmup: WARMUP_S * SECOND,
        duration: DURATION_S * SECOND,
        seed: SEED,
    };
    saturation.check(&topology)?;
    Ok((case.name, topology, saturation))
}

impl Case {
    fn topology(&self) -> Result<Topology, Error> {
        let phy = match self.phy.to_lowercase().as_str() {
            "a" => Phy::A,
            "b" => Phy::B,
            "g" => Phy::G,
            "n" => Phy::N,
            other => {
                return Err(Error::new(format!(
                    "unknown phy {other:?}; use \"a\", \"b\", \"g\" or \"n\""
                )));
            }
        };
        let nodes = self.node_mbps.len();
        if nodes > MAX_CASE_NODES || self.flows.len() > MAX_CASE_FLOWS {
            return Err(Error::new(format!(
                "the case is too large; give up to {MAX_CASE_NODES} nodes and {MAX_CASE_FLOWS} flows"
            )));
        }
        let rates = self
            .node_mbps
            .iter()
            .map(|&mbps| phy.rate(mbps))
            .collect::<Result<Vec<_>, _>>()?;
        let mut topology = Topology {
            rts: self.rts,
            senses: self.senses.clone(),
            ..Topology::new(phy, nodes)
        };
        let links = self.links.iter().zip(self.gains_db()?);
        for (from, to, gain_db) in links.flat_map(|(&(a, b), gain)| [(a, b, gain), (b, a, gain)]) {
            let rate = rates.get(from).ok_or_else(|| {
                Error::new(format!(
                    "there is no node {from}; node_mbps lists {nodes} nodes, numbered from 0"
                ))
            })?;
            let link = Link {
                snr_db: (gain_db != 0.0).then_some(NOMINAL_SNR_DB + gain_db),
                ..Link::fixed(*rate)
            };
            topology.links.push((from, to, link));
        }
        Ok(topology)
    }

    fn gains_db(&self) -> Result<Vec<f64>, Error> {
        let links = self.links.len();
        let gains = self.link_gain_db.clone().unwrap_or(vec![0.0; links]);
        if gains.len() != links || gains.iter().any(|gain| gain.abs() > MAX_GAIN_DB) {
            return Err(Error::new(format!(
                "link_gain_db does not fit the links; give one gain from -{MAX_GAIN_DB} to {MAX_GAIN_DB} dB for each of the {links}"
            )));
        }
        Ok(gains)
    }
}

fn to_tenths(values: &[f64]) -> Vec<f64> {
    values
        .iter()
        .map(|value| (value * 10.0).round() / 10.0)
        .collect()
}
