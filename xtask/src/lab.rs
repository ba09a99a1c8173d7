//! `lab` and `demo`.

use std::ffi::OsString;
use std::process::{Command, ExitCode};

use anyhow::Result;

use crate::setup::{self, KERNELS, Needs};
use crate::shell::{self, announce, root};

/// Runs the lab in the caller's folder, with standard output all its own.
pub fn run(arguments: &[OsString]) -> Result<ExitCode> {
    prepare(arguments)?;
    launch(arguments)
}

pub fn demo() -> Result<ExitCode> {
    let scenario = root().join("tests/scenarios/demo.toml");
    let mut arguments = vec!["compare".into(), scenario.into()];
    arguments.extend(["--policy", "stock,auto", "--no-optimum", "--out"].map(OsString::from));
    arguments.push(root().join("out/demo").into());
    prepare(&arguments)?;
    announce("Three 802.11n routers carry two downloads, a call and web pages");
    announce("Running plain Linux (stock) beside meshpace (auto), which takes a few minutes");
    launch(&arguments)
}

fn prepare(arguments: &[OsString]) -> Result<()> {
    let needs = needs(arguments);
    setup::install(needs)?;
    let mut binaries = vec!["meshpace-lab"];
    if needs.vm {
        binaries.extend(["meshpace-vm", "meshpace-guest"]);
    }
    binaries.extend(needs.ebpf.then_some("meshpace"));
    shell::build(&binaries)?;
    if needs.vm {
        let kernel =
            option(arguments, "--kernel").and_then(|k| KERNELS.into_iter().find(|&s| s == k));
        setup::prepare_guest(kernel.unwrap_or(KERNELS[0]))?;
    }
    Ok(())
}

fn launch(arguments: &[OsString]) -> Result<ExitCode> {
    let mut lab = Command::new(shell::binary("meshpace-lab")?);
    let code = lab.args(arguments).status()?.code();
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}

fn needs(arguments: &[OsString]) -> Needs {
    let is_any = |word: &OsString, names: &[&str]| names.iter().any(|name| word == name);
    let runs = arguments.first();
    let runs = runs.is_some_and(|task| is_any(task, &["run", "compare", "suite"]));
    let helps = arguments.iter().any(|word| is_any(word, &["-h", "--help"]));
    let vm = runs && !helps && matches!(option(arguments, "--engine"), None | Some("vm"));
    let policy = option(arguments, "--policy");
    Needs {
        vm,
        ebpf: vm && !matches!(policy, Some("fifo" | "stock" | "cake")),
        linters: false,
    }
}

/// The value of `--name VALUE` or `--name=VALUE`.
fn option<'a>(arguments: &'a [OsString], name: &str) -> Option<&'a str> {
    let mut words = arguments.iter().map(|w| w.to_str().unwrap_or_default());
    loop {
        match words.next()?.strip_prefix(name) {
            Some("") => return words.next(),
            Some(rest) if rest.starts_with('=') => return Some(&rest[1..]),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_runs_in_the_vm_install_anything() {
        for (line, vm, ebpf) in [
            ("run a.toml --policy ee --out o", true, true),
            ("run a.toml --policy=fifo --engine vm", true, false),
            ("suite --out o", true, true),
            ("compare a.toml --engine sim", false, false),
            ("run a.toml --engine=sim --policy ee", false, false),
            ("run --help", false, false),
            ("plan run --json", false, false),
            ("", false, false),
        ] {
            let arguments: Vec<_> = line.split_whitespace().map(OsString::from).collect();
            let needs = needs(&arguments);
            assert_eq!((needs.vm, needs.ebpf), (vm, ebpf), "{line}");
        }
    }
}
