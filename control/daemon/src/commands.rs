//! The command line.

mod check_config;
mod detach;
mod doctor;
mod keygen;
mod links;
mod output;
mod report;
mod status;
mod top;
mod trial;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand, ValueHint};
use meshpace_core::Policy;

use self::{output::print, trial::TrialArgs};
use crate::{
    export::status_socket,
    netlink::interface_name,
    service::{self, plan::RunArgs},
    system::logger,
};

/// Makes a Linux Wi-Fi mesh fair and quick without being told its capacity.
#[derive(Parser)]
#[command(name = "meshpace", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Pace interfaces until stopped, then put them back as they were
    Run(RunArgs),
    /// Show the running daemon's flows, limits and warnings
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show flows, links and the reason for each limit, live; q quits
    Top,
    /// Check what this kernel and radio offer, and say how to mend what is missing
    Doctor {
        /// The mesh interface, such as mesh0
        #[arg(value_parser = interface_name)]
        iface: String,
        /// Check for this policy [default: the one that runs, or else the default]
        #[arg(long, value_name = "P")]
        policy: Option<Policy>,
    },
    /// Switch meshpace on and off under the mesh's own traffic, and show what it changes
    Trial(TrialArgs),
    /// Print what a bug report needs, without the key and with addresses replaced
    Report {
        /// The config file [default: the running daemon's]
        #[arg(long, value_name = "F", value_hint = ValueHint::FilePath)]
        config: Option<PathBuf>,
    },
    /// Show each radio link's service time, load, loss and residual capacity
    Links {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Compare what several paths would carry; no route is changed
    Paths {
        /// A path's nodes, with commas, such as 10.0.0.3,10.0.0.2,10.0.0.1
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make a key for the whole mesh
    Keygen {
        /// Write it to this new file, which only its owner can read, instead of printing it
        #[arg(value_hint = ValueHint::FilePath)]
        file: Option<PathBuf>,
    },
    /// Check a config file and the key files that it names
    CheckConfig {
        /// The config file
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
    },
    /// Put interfaces back as they were after a daemon has crashed
    Detach {
        /// The interfaces [default: all that no daemon runs on]
        #[arg(value_name = "IFACE", value_parser = interface_name)]
        interfaces: Vec<String>,
    },
}

/// The command line's definition, from which man pages and completions are made.
pub fn command() -> clap::Command {
    Cli::command()
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    logger::install();
    let command = Cli::parse().command;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let result = runtime.map_err(Into::into);
    match result.and_then(|runtime| runtime.block_on(perform(command))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::error!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn perform(command: Command) -> Result<()> {
    match command {
        Command::Run(args) => service::run(&args).await,
        Command::Status { json: true } => print(&status_socket::query()?),
        Command::Status { json: false } => print(&status::render(&status_socket::read()?)),
        Command::Top => top::run().await,
        Command::Doctor { iface, policy } => doctor::run(&iface, policy).await,
        Command::Trial(args) => trial::run(args).await,
        Command::Report { config } => report::run(config).await,
        Command::Links { json } => print(&links::links(&status_socket::read()?, json)),
        Command::Paths { paths, json } => {
            print(&links::paths(&status_socket::read()?, &paths, json)?)
        }
        Command::Keygen { file } => keygen::run(file.as_deref()),
        Command::CheckConfig { file } => print(&check_config::describe(&file)?),
        Command::Detach { interfaces } => detach::run(&interfaces).await,
    }
}
