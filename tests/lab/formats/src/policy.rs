//! What a run is asked to do: its policy, engine and seed.

use crate::{RadioQueue, Scenario};
use serde::{Deserialize, Serialize};
use std::{fmt, path::PathBuf, str::FromStr};

/// The daemon's policies. Taking them from its crate would rebuild the whole lab with
/// every change to a controller, so a test in the simulator compares the two lists.
const MESHPACE_POLICIES: &[&str] = &["auto", "ee", "ezflow", "wgpd", "mred", "capest"];

/// One of three baselines with no daemon, or one of meshpace's own policies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Policy {
    Fifo,
    Stock,
    /// `Stock` with CAKE on the radios, at [`RunSpec::cake_rates`].
    Cake,
    /// Holds the value of the daemon's `--policy`.
    Meshpace(&'static str),
}

impl Policy {
    /// Every policy, baselines first.
    pub fn all() -> Vec<Self> {
        let own = MESHPACE_POLICIES.iter().map(|name| Self::Meshpace(name));
        [Self::Fifo, Self::Stock, Self::Cake]
            .into_iter()
            .chain(own)
            .collect()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Fifo => "fifo",
            Self::Stock => "stock",
            Self::Cake => "cake",
            Self::Meshpace(name) => name,
        }
    }

    pub fn is_baseline(self) -> bool {
        !matches!(self, Self::Meshpace(_))
    }

    /// The queue that every radio has under this policy.
    pub fn radio_queue(self, scenario: &Scenario) -> RadioQueue {
        match self {
            Self::Fifo => RadioQueue::Fifo,
            Self::Stock | Self::Cake => RadioQueue::Stock,
            Self::Meshpace(_) => scenario.radio_queue,
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let all = Self::all();
        all.iter()
            .copied()
            .find(|policy| policy.name() == name)
            .ok_or_else(|| {
                let names: Vec<_> = all.iter().map(|policy| policy.name()).collect();
                format!(
                    "unknown policy {name:?}; the policies are {}",
                    names.join(", ")
                )
            })
    }
}

impl Serialize for Policy {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Policy {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Engine {
    Vm,
    Sim,
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Vm => "vm",
            Self::Sim => "sim",
        })
    }
}

impl FromStr for Engine {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name {
            "vm" => Ok(Self::Vm),
            "sim" => Ok(Self::Sim),
            _ => Err(format!(
                "unknown engine {name:?}; the engines are vm and sim"
            )),
        }
    }
}

/// All that an engine needs besides the scenario.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSpec {
    pub policy: Policy,
    pub seed: u64,
    /// The `bandwidth` of CAKE on every radio, unless each has its own: then the highest of those.
    pub cake_mbps: Option<f64>,
    /// Empty, or the `bandwidth` of CAKE on each radio, with `None` for one that is not shaped.
    #[serde(default)]
    pub cake_radio_mbps: Vec<Option<f64>>,
    /// Where to write every frame on the air, with radiotap headers.
    pub pcap: Option<PathBuf>,
}

impl RunSpec {
    pub fn new(policy: Policy, seed: u64) -> Self {
        Self {
            policy,
            seed,
            cake_mbps: None,
            cake_radio_mbps: Vec::new(),
            pcap: None,
        }
    }

    /// CAKE's rate on each of the scenario's radios. Under other policies none has one.
    pub fn cake_rates(&self, scenario: &Scenario) -> Result<Vec<Option<f64>>, String> {
        let radios = scenario.radios();
        let rates = match (self.policy, self.cake_radio_mbps.len()) {
            (Policy::Cake, 0) => vec![Some(self.cake_mbps.unwrap_or(0.0)); radios],
            (Policy::Cake, given) if given == radios => self.cake_radio_mbps.clone(),
            (Policy::Cake, given) => {
                return Err(format!(
                    "the cake baseline has {given} rates for {radios} radios; give one for each"
                ));
            }
            _ => vec![None; radios],
        };
        if rates.iter().flatten().all(|&mbps| mbps > 0.0) {
            Ok(rates)
        } else {
            Err("the cake baseline needs a rate above 0".into())
        }
    }
}
