//! One part of the benchmark, as root. Each prints Markdown, and fails if it misses a target.

mod daemon;
mod gateway;
mod native;
mod packets;
mod radio;
mod rig;

use std::process::ExitCode;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Prints each target with its figure, and remembers a miss.
#[derive(Default)]
pub struct Targets {
    missed: bool,
}

impl Targets {
    pub fn at_most(&mut self, what: &str, value: f64, limit: f64) {
        let met = value <= limit;
        self.missed |= !met;
        let verdict = if met { "met" } else { "MISSED" };
        println!("- {verdict}: {what} is {value:.3}, and may be {limit}");
    }
}

pub fn heading(title: &str, columns: &[&str]) {
    println!("\n### {title}\n\n| {} |", columns.join(" | "));
    println!("|{}", " --- |".repeat(columns.len()));
}

pub fn row(name: &str, values: &[f64]) {
    let cells: Vec<_> = values.iter().map(|value| format!("{value:.0}")).collect();
    println!("| {name} | {} |", cells.join(" | "));
}

fn main() -> ExitCode {
    // Each flow has a socket.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let files = Rlimit {
        current: maximum,
        maximum,
    };
    setrlimit(Resource::Nofile, files).expect("the hard limit is allowed");
    let targets = &mut Targets::default();
    match std::env::args().nth(1).unwrap_or_default().as_str() {
        "packets" => packets::run(targets),
        "radio" => radio::run(targets),
        "daemon" => daemon::run(targets),
        "gateway" => gateway::run(targets),
        "hour" => daemon::soak(targets, 1),
        "day" => daemon::soak(targets, 24),
        "two-cpus" => native::two_cpus(targets),
        "native" => native::run(),
        other => panic!("there is no part {other:?}: use `cargo xtask bench`"),
    }
    ExitCode::from(u8::from(targets.missed))
}
