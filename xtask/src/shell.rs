//! Running other programs.

use std::env;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The checkout.
pub fn root() -> PathBuf {
    // The variable follows a checkout that was moved after this program was built.
    let xtask = env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
    let mut root = PathBuf::from(xtask);
    root.pop();
    root
}

/// A release binary of the workspace. It lies beside this one.
pub fn binary(name: &str) -> Result<PathBuf> {
    Ok(env::current_exe()?.with_file_name(name))
}

/// Cargo's build folder.
pub fn target_dir() -> Result<PathBuf> {
    let mut folder = binary("")?;
    folder.pop();
    Ok(folder)
}

/// Holds what takes long to make and does not depend on the checkout. The lab's kernels are there too.
pub fn cache_dir() -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    let in_home = || variable("HOME").map(|home| Path::new(&home).join(".cache"));
    let base = variable("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .or_else(in_home);
    let base = base.context("set HOME or XDG_CACHE_HOME to a folder that can hold a kernel")?;
    Ok(base.join("meshpace"))
}

/// A command that runs in the checkout. `words` are split at spaces.
pub fn command(program: impl AsRef<Path>, words: &str) -> Command {
    let mut command = Command::new(program.as_ref());
    command.args(words.split_whitespace()).current_dir(root());
    command
}

pub fn cargo(words: &str) -> Command {
    command(env::var_os("CARGO").unwrap_or("cargo".into()), words)
}

/// Builds only these binaries, but with the whole workspace's features, so that all tasks share
/// their compiled dependencies.
pub fn build(binaries: &[&str]) -> Result<()> {
    let flags = binaries.iter().flat_map(|name| ["--bin", name]);
    run(cargo("build --release --workspace").args(flags))
}

pub fn announce(step: impl AsRef<str>) {
    eprintln!("==> {}", step.as_ref());
}

/// Runs a command with all its output on standard error, which keeps the lab's JSON clean.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command.stdout(io::stderr()).status();
    let status = status.with_context(|| format!("cannot run `{}`", describe(command)))?;
    ensure!(status.success(), "`{}` failed", describe(command));
    Ok(())
}

/// A command that runs silently on spare processor time. Dropping this ends it.
pub struct Background(Child);

impl Background {
    pub fn start(command: &Command) -> Result<Self> {
        let mut nice = self::command("nice", "-n 19");
        nice.arg(command.get_program()).args(command.get_args());
        for (name, value) in command.get_envs() {
            match value {
                Some(value) => nice.env(name, value),
                None => nice.env_remove(name),
            };
        }
        let child = nice.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self(child.context("cannot run `nice`")?))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // Either fails only if it has ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// What a command prints on standard output.
pub fn read(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run `{}`", describe(command)))?;
    ensure!(output.status.success(), "`{}` failed", describe(command));
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// What a command prints, if it exists and succeeds. Its complaints are not shown.
pub fn probe(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|o| o.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

/// Looks in the system's folders too, which an ordinary user's `PATH` lacks.
pub fn is_installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    let mut folders = env::split_paths(&path).chain(["/usr/sbin".into(), "/sbin".into()]);
    folders.any(|folder| folder.join(program).is_file())
}

fn describe(command: &Command) -> String {
    let words = [command.get_program()]
        .into_iter()
        .chain(command.get_args());
    let words: Vec<_> = words.map(|word| word.to_string_lossy()).collect();
    words.join(" ")
}
