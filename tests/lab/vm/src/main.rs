//! Runs one program in the guest.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use meshpace_vm::{Cpus, Guest, Kernel, ProgramOptions};

/// Runs a host program as root in the lab's guest and exits with its code
#[derive(Parser)]
struct Arguments {
    /// The guest's Linux: 6.1 or 6.12
    #[arg(long, default_value = "6.12")]
    kernel: Kernel,
    /// Two processors and the host's clock, instead of one that counts instructions
    #[arg(long)]
    two_cpus: bool,
    /// Another host program to copy to the guest's /bin
    #[arg(long = "with", value_name = "PROGRAM")]
    programs: Vec<PathBuf>,
    /// A kernel module to load, with those that it needs
    #[arg(long = "module", value_name = "NAME")]
    modules: Vec<String>,
    /// Stop the VM after this many seconds of the host's time
    #[arg(long, default_value_t = 600, value_name = "SECONDS")]
    timeout: u64,
    /// The program, by name or path, and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<String>,
}

fn main() -> Result<ExitCode> {
    let arguments = Arguments::parse();
    let options = ProgramOptions {
        guest: Guest {
            kernel: arguments.kernel,
            programs: arguments.programs,
            modules: arguments.modules,
            files: Vec::new(),
        },
        cpus: if arguments.two_cpus {
            Cpus::Two
        } else {
            Cpus::One
        },
        timeout: Duration::from_secs(arguments.timeout),
        echo: true,
    };
    let (program, rest) = (&arguments.command[0], &arguments.command[1..]);
    let exit = meshpace_vm::run_program(program.as_ref(), rest, &options)?;
    Ok(ExitCode::from(u8::try_from(exit.code).unwrap_or(u8::MAX)))
}
