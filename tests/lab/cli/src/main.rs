//! `meshpace-lab`: runs meshpace and its baselines on described meshes.

mod cli;
mod commands;
mod figures;
mod generate;
mod import;
mod optimum;
mod overrides;
mod replay;
mod runner;
mod suite;
mod table;

use clap::Parser;
use cli::Command;
use std::process::ExitCode;

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Run(args) => commands::run(args),
        Command::Compare(args) => commands::compare(args),
        Command::Suite(args) => suite::run(args),
        Command::Plan(args) => commands::plan(&args),
        Command::Air { file } => commands::air(&file),
        Command::Replay { file } => replay::run(&file),
        Command::Generate(args) => generate::run(&args),
        Command::Import(args) => import::run(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
