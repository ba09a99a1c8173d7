//! The project's tasks. Each installs and builds what it needs, and reports on standard error.

mod apt;
mod lab;
mod setup;
mod shell;
mod test;

use std::env;
use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::{Result, bail};

const USAGE: &str = "\
Usage: cargo xtask TASK

  setup      install the eBPF toolchain, QEMU, the guest kernels and the linters
  demo       run a slow and a fast node in the VM, without and with meshpace
  test       run every check and test, in the VM too
  lab ARGS   run the lab; see `cargo xtask lab --help`";

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    run(&arguments).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let Some((task, rest)) = arguments.split_first() else {
        bail!("name a task\n\n{USAGE}");
    };
    let asks_for_help = matches!(rest, [flag] if flag == "--help" || flag == "-h");
    match (&*task.to_string_lossy(), rest) {
        ("lab", _) => return lab::run(rest),
        ("demo", []) => return lab::demo(),
        ("setup", []) => setup::everything()?,
        ("test", []) => test::run()?,
        ("help" | "--help" | "-h", _) => println!("{USAGE}"),
        _ if asks_for_help => println!("{USAGE}"),
        (task @ ("demo" | "setup" | "test"), _) => bail!("`{task}` takes no arguments"),
        (task, _) => bail!("there is no task `{task}`\n\n{USAGE}"),
    }
    Ok(ExitCode::SUCCESS)
}
