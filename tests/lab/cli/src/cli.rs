//! The command line.

use crate::generate::GenerateArgs;
use crate::import::ImportArgs;
use crate::optimum::Searches;
use crate::overrides::Overrides;
use crate::runner::Runner;
use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, value_parser};
use meshpace_formats::{Engine, Policy, Scenario};
use meshpace_plan::Utility;
use meshpace_vm::Kernel;
use std::num::NonZero;
use std::path::PathBuf;
use std::{env, thread};

/// Runs meshpace and its baselines on a mesh that a scenario file describes.
#[derive(Parser)]
#[command(name = "meshpace-lab", version)]
pub enum Command {
    /// Run one scenario under one policy; writes result.json and report.html
    Run(RunArgs),
    /// Run one scenario under every policy, side by side
    Compare(CompareArgs),
    /// Check scenarios against their targets; exits with 1 on a miss
    Suite(SuiteArgs),
    /// Compute the best rates in a model of the mesh, without running it
    Plan(PlanArgs),
    /// Run saturated cases through the air model alone
    Air {
        /// One case a line, as JSON
        file: PathBuf,
    },
    /// Run the monitor's parser alone over a capture; prints a row for each frame
    Replay {
        /// A pcap file with radiotap headers
        file: PathBuf,
    },
    /// Write scenario files for random meshes
    Generate(GenerateArgs),
    /// Write a scenario file for each cloud in a community's map
    Import(ImportArgs),
}

#[derive(Args)]
pub struct Common {
    /// vm (Linux in QEMU) or sim (the simulator)
    #[arg(long, default_value = "vm")]
    pub engine: Engine,
    /// Where to write results
    #[arg(long, value_name = "DIR", default_value = "out")]
    pub out: PathBuf,
    /// Runs at a time [default: one for each core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<NonZero<usize>>,
    /// Do not search for the optimum, except where a target needs it
    #[arg(long)]
    pub no_optimum: bool,
    /// The guest's Linux in the vm engine: 6.1 or 6.12
    #[arg(long, value_name = "SERIES", default_value = "6.12")]
    pub kernel: Kernel,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Args)]
pub struct RunArgs {
    /// A scenario
    pub file: PathBuf,
    /// A baseline, or one of meshpace's policies
    #[arg(long, value_parser = policy())]
    pub policy: Policy,
    /// The same seed repeats a run
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// One rate for CAKE on every radio, in Mbit/s [default: the best that a search finds for each]
    #[arg(long, value_name = "MBPS", value_parser = cake_mbps)]
    pub cake_mbps: Option<f64>,
    /// Also write air.pcap, for Wireshark
    #[arg(long)]
    pub pcap: bool,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct CompareArgs {
    /// A scenario
    pub file: PathBuf,
    /// Only these policies, separated by commas
    #[arg(long, alias = "policies", value_delimiter = ',', value_parser = policy())]
    pub policy: Vec<Policy>,
    /// The same seed repeats a run
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Also write each policy's air.pcap, for Wireshark
    #[arg(long)]
    pub pcap: bool,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct SuiteArgs {
    /// Files, directories, or parts of the names of the project's scenarios [default: all of those]
    pub scenarios: Vec<PathBuf>,
    /// Run these policies, separated by commas, and check only their targets
    #[arg(long, alias = "policies", value_delimiter = ',', value_parser = policy())]
    pub policy: Vec<Policy>,
    /// Targets hold for the median of this many seeds
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u64).range(1..=1000))]
    pub seeds: u64,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Also run sim, and require its fair rate to be within 10% of vm's
    #[arg(long)]
    pub against_sim: bool,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct PlanArgs {
    /// A scenario
    pub file: PathBuf,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    /// proportional, throughput, reno or alpha=A [default: reno if all flows use it, else proportional]
    #[arg(long)]
    pub utility: Option<Utility>,
    /// The moment to plan for [default: the middle of the time after the warm-up]
    #[arg(long, value_name = "SECONDS")]
    pub at_s: Option<f64>,
    /// Added to every round trip, for the reno utility
    #[arg(long, value_name = "MS", default_value_t = 0.0)]
    pub queue_delay_ms: f64,
}

impl Common {
    /// The scenario with the command line's changes.
    pub fn adapt(&self, scenario: Scenario) -> Result<Scenario> {
        ensure!(
            self.overrides.firmware.is_none() || self.engine == Engine::Vm,
            "only the vm engine builds a firmware; drop --engine sim, or --firmware"
        );
        Ok(self.overrides.apply(scenario)?)
    }

    pub fn runner(&self) -> Runner {
        let beside_program = || Some(env::current_exe().ok()?.with_file_name("lab-cache"));
        let cache = env::var_os("MESHPACE_LAB_CACHE")
            .map(PathBuf::from)
            .or_else(beside_program);
        Runner {
            searches: Searches::new(cache),
            kernel: self.kernel,
            with_optimum: !self.no_optimum,
            threads: self
                .jobs
                .or(thread::available_parallelism().ok())
                .map_or(1, NonZero::get),
        }
    }
}

fn policy() -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new(Policy::all().into_iter().map(Policy::name))
        .try_map(|name| name.parse())
}

fn cake_mbps(text: &str) -> Result<f64, &'static str> {
    let mbps = text
        .parse()
        .ok()
        .filter(|mbps| (0.01..=100_000.0).contains(mbps));
    mbps.ok_or("give a number from 0.01 to 100000")
}
