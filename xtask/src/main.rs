//! The project's tasks. Each installs and builds what it needs, and reports on standard error.

mod apt;
mod architecture;
mod bench;
mod bytecode;
mod cross;
mod dist;
mod lab;
mod release;
mod router;
mod setup;
mod shell;
mod test;
mod zig;

use std::env;
use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::architecture::Architecture;

const USAGE: &str = "\
Usage: cargo xtask TASK

  setup      install the eBPF toolchain, QEMU, the guest kernels and the linters
  demo       run a small 802.11n mesh in the VM, without and with meshpace
  test       run the checks and tests, in the VM too; with --all, the slow ones as well
  dist       build the packages; --arch amd64, mips, mipsel, armv7 or arm64
  bench      measure the cost of packets, slots and memory; see performance.md in docs
  cross      run the tests of common and control/core on arm64 and mips, under qemu-user
  router     boot a MIPS and an arm64 kernel, and test the daemon there; --arch for one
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
        ("test", [flag]) if flag == "--all" => test::run().and_then(|()| release::run())?,
        ("bench", _) if !asks_for_help => bench::run(rest)?,
        ("cross", []) => cross::test()?,
        ("dist", []) => drop(dist::run(Architecture::HOST)?),
        ("dist", [flag, name]) if flag == "--arch" => {
            dist::run(Architecture::named(&name.to_string_lossy())?)?;
        }
        ("router", []) => router::run_all()?,
        ("router", [flag, name]) if flag == "--arch" => {
            router::run(Architecture::named(&name.to_string_lossy())?)?;
        }
        ("help" | "--help" | "-h", _) => println!("{USAGE}"),
        _ if asks_for_help => println!("{USAGE}"),
        (task @ ("cross" | "demo" | "setup"), _) => bail!("`{task}` takes no arguments"),
        (task @ ("dist" | "router" | "test"), _) => {
            bail!("`{task}` takes no such arguments\n\n{USAGE}")
        }
        (task, _) => bail!("there is no task `{task}`\n\n{USAGE}"),
    }
    Ok(ExitCode::SUCCESS)
}
