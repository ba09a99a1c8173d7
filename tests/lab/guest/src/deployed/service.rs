//! Programs that the lab runs on a node, in the calling thread's namespace.

use std::fs::{self, File};
use std::process::{Child, Command};

use anyhow::{Context, Result, bail, ensure};
use meshpace_guest::OUT_DIR;

/// A daemon that runs in the foreground until the guest ends.
pub struct Service {
    name: String,
    process: Child,
}

impl Service {
    /// A path for one of the files of `program` on the node `label`.
    pub fn file(program: &str, label: &str, extension: &str) -> String {
        format!("/run/{program}-{label}.{extension}")
    }

    /// `arguments` are split at spaces, and must end with the flag that takes the config file.
    pub fn start(program: &str, label: &str, arguments: &str, config: &str) -> Result<Self> {
        let (name, path) = (
            format!("{program}-{label}"),
            Self::file(program, label, "conf"),
        );
        fs::write(&path, config)?;
        let log = File::create(format!("{OUT_DIR}/{name}.log"))?;
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).arg(path);
        // For those that ask the node's meshpace.
        command.env("MESHPACE_RUN_DIR", format!("/run/meshpace-{label}"));
        let process = command.stdout(log.try_clone()?).stderr(log).spawn();
        let process = process.with_context(|| format!("cannot start {program}"))?;
        Ok(Self { name, process })
    }

    /// Fails if it has exited.
    pub fn check(&mut self) -> Result<()> {
        if let Some(status) = self.process.try_wait()? {
            let log = fs::read_to_string(format!("{OUT_DIR}/{}.log", self.name))?;
            bail!("{} exited ({status}):\n{log}", self.name);
        }
        Ok(())
    }
}

/// Runs a command whose words are split at spaces, and returns what it printed.
pub fn run(line: &str) -> Result<String> {
    let mut words = line.split(' ');
    let program = words.next().unwrap_or_default();
    let output = Command::new(program).args(words).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{line}: {complaint}");
    Ok(String::from_utf8_lossy(&output.stdout).into())
}
