//! `lab generate`: scenario files for random meshes. A seed always gives the same file.

mod everyday;
mod stress;

use crate::runner::write;
use anyhow::Result;
use clap::{Args, ValueEnum, value_parser};
use meshpace_clouds::everyday::LARGEST;
use std::io::{Write, stdout};
use std::path::PathBuf;

/// What is left out is drawn from the seed.
#[derive(Args)]
pub struct GenerateArgs {
    /// The kind of mesh
    #[arg(long, default_value = "stress")]
    profile: Profile,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many meshes, with seeds counting up
    #[arg(long, default_value_t = 1, requires = "out", value_parser = value_parser!(u64).range(1..=10_000))]
    count: u64,
    /// Write random-SEED.toml or everyday-SEED.toml here [default: print it]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Nodes, gateways included [default: 3 to 30; everyday: 2 to 18]
    #[arg(long, value_parser = value_parser!(u32).range(2..=200))]
    nodes: Option<u32>,
    /// Leave out smaller meshes; everyday only
    #[arg(long, value_name = "NODES", conflicts_with = "nodes", value_parser = value_parser!(u32).range(2..=LARGEST as i64))]
    min_nodes: Option<u32>,
    /// The most hops to a gateway [default: 1 to 5; everyday: 4]
    #[arg(long, value_parser = value_parser!(u32).range(1..=30))]
    depth: Option<u32>,
    /// Bulk flows [default: 2 to 8; everyday: 2 to 5]
    #[arg(long, value_parser = value_parser!(u32).range(1..200))]
    flows: Option<u32>,
    /// The physical layer; everyday has only n
    #[arg(long)]
    phy: Option<PhyName>,
    /// The lowest link rate, in Mbit/s; stress only [default: 1]
    #[arg(long, value_name = "MBPS")]
    min_mbps: Option<f64>,
    /// The highest link rate, in Mbit/s; stress only [default: 300]
    #[arg(long, value_name = "MBPS")]
    max_mbps: Option<f64>,
    /// The chance, 0 to 1, that an obstacle hides two nodes in range; stress only [default: 0 to 0.2]
    #[arg(long, value_name = "CHANCE")]
    hidden: Option<f64>,
    /// Towards the gateway, from it, or either for each flow
    #[arg(long)]
    direction: Option<Direction>,
    /// The bulk flows' transport; everyday has only tcp
    #[arg(long)]
    kind: Option<Kind>,
    /// The length of a run, about half of which is warm-up [default: 40; everyday: 36]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u32).range(8..=3600))]
    duration_s: Option<u32>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Profile {
    /// Small 802.11n meshes with TCP traffic, like those of community networks
    Everyday,
    /// Large and deep meshes, old radios and UDP floods
    Stress,
}

#[derive(Clone, Copy, ValueEnum)]
enum PhyName {
    A,
    B,
    G,
    N,
}

#[derive(Clone, Copy, ValueEnum)]
enum Direction {
    Up,
    Down,
    Mixed,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Tcp,
    Udp,
    Mixed,
}

pub fn run(args: &GenerateArgs) -> Result<()> {
    for seed in (0..args.count).map(|offset| args.seed.wrapping_add(offset)) {
        let (prefix, text) = match args.profile {
            Profile::Everyday => ("everyday", everyday::scenario(args, seed)?),
            Profile::Stress => ("random", stress::scenario(args, seed)?),
        };
        match &args.out {
            Some(directory) => write(&directory.join(format!("{prefix}-{seed}.toml")), &text)?,
            None => stdout().write_all(text.as_bytes())?,
        }
    }
    Ok(())
}
