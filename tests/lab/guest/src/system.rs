//! The guest kernel's settings and tools.

use std::fs;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};

/// What must run before the daemons and the traffic, as hardware would.
#[derive(Clone, Copy)]
pub enum Priority {
    Events = 10,
    SoftInterrupts = 20,
    Medium = 30,
}

/// Sets a kernel parameter. Those under `net/` belong to the calling thread's namespace.
pub fn sysctl(name: &str, value: impl ToString) -> Result<()> {
    fs::write(format!("/proc/sys/{name}"), value.to_string())
        .with_context(|| format!("cannot set {name}"))
}

/// Runs `ip` or `tc` once for many commands, in the calling thread's namespace.
pub fn batch(tool: &str, commands: &[String]) -> Result<()> {
    if commands.is_empty() {
        return Ok(());
    }
    feed(tool, &["-batch", "-"], &(commands.join("\n") + "\n"))
}

/// Runs a tool that reads a script from its standard input.
pub fn feed(tool: &str, arguments: &[&str], script: &str) -> Result<()> {
    let mut command = Command::new(tool);
    command.args(arguments).stdin(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn()?;
    let mut input = child.stdin.take().context("no pipe")?;
    let written = input.write_all(script.as_bytes());
    drop(input);
    let output = child.wait_with_output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{tool}: {complaint}in:\n{script}");
    Ok(written?)
}

/// An exit status as a shell reports it.
pub fn exit_code(status: ExitStatus) -> i32 {
    let by_signal = || 128 + status.signal().unwrap_or(0);
    status.code().unwrap_or_else(by_signal)
}

/// Raises the calling thread. What it starts later is ordinary again.
pub fn raise_this_thread(priority: Priority) -> Result<()> {
    raise(0, priority)
}

/// hwsim hands frames to mac80211 in a tasklet, which would otherwise queue behind the traffic.
pub fn raise_soft_interrupts() -> Result<()> {
    let is_ksoftirqd = |pid: &i32| {
        fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|name| name == "ksoftirqd/0\n")
    };
    let pid = (1..100).find(is_ksoftirqd).context("no ksoftirqd")?;
    raise(pid, Priority::SoftInterrupts)
}

#[expect(unsafe_code, reason = "rustix has no sched_setscheduler")]
fn raise(thread: i32, priority: Priority) -> Result<()> {
    let parameters = libc::sched_param {
        sched_priority: priority as i32,
    };
    let policy = libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK;
    // SAFETY: the call only reads `parameters`, which outlives it.
    let failed = unsafe { libc::sched_setscheduler(thread, policy, &parameters) } != 0;
    ensure!(
        !failed,
        "no real-time priority: {}",
        io::Error::last_os_error()
    );
    Ok(())
}
