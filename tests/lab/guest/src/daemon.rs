//! One node's meshpace.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use meshpace_formats::{DaemonAction, Node, Policy};
use meshpace_guest::OUT_DIR;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use socket2::{Domain, SockAddr, Socket, Type};

/// Holds the key, and each node's `NAME.toml` and `NAME.pid`.
const LAB_DIR: &str = "/run/lab";
const KEY_PATH: &str = "/run/lab/key";
const STATUS_TIMEOUT: Duration = Duration::from_millis(200);
const START_TIMEOUT: Duration = Duration::from_secs(30);
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Daemon {
    node: &'static Node,
    label: String,
    namespace: String,
    pub interfaces: Vec<String>,
    pub has_key: bool,
    policy: Policy,
    /// It gets no `--gateway`, and must find its role itself.
    pub detects_role: bool,
    process: Option<Child>,
    /// The scenario has asked it to end.
    leaving: bool,
    stopped: bool,
}

pub fn write_key(seed: u64) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(seed);
    let key: String = (0..64).map(|_| random.digit(16)).collect();
    fs::create_dir_all(LAB_DIR)?;
    fs::write(KEY_PATH, key + "\n")?;
    Ok(fs::set_permissions(
        KEY_PATH,
        PermissionsExt::from_mode(0o600),
    )?)
}

impl Daemon {
    pub fn new(node: &'static Node, label: String, policy: Policy, config: &str) -> Result<Self> {
        let daemon = Self {
            node,
            namespace: label.clone(),
            interfaces: Vec::new(),
            has_key: true,
            label,
            policy,
            detects_role: false,
            process: None,
            leaving: false,
            stopped: false,
        };
        fs::write(daemon.lab_file("toml"), config)?;
        Ok(daemon)
    }

    /// One more daemon of the node, labelled `NODE@wireN`.
    pub fn on_wire(
        node: &'static Node,
        label: String,
        wire: usize,
        policy: Policy,
        config: &str,
    ) -> Result<Self> {
        let interface = format!("wire{wire}");
        let mut daemon = Self::new(node, format!("{label}@{interface}"), policy, config)?;
        (daemon.namespace, daemon.interfaces) = (label, vec![interface]);
        Ok(daemon)
    }

    pub fn act(&mut self, action: DaemonAction) -> Result<()> {
        let signal = match action {
            DaemonAction::Start => return self.start(),
            DaemonAction::Kill => Signal::KILL,
            DaemonAction::Term => Signal::TERM,
            DaemonAction::Stop => Signal::STOP,
            DaemonAction::Cont => Signal::CONT,
        };
        self.check()?;
        self.leaving |= matches!(action, DaemonAction::Kill | DaemonAction::Term);
        self.stopped = action == DaemonAction::Stop;
        match &self.process {
            Some(process) => Ok(kill_process(Pid::from_child(process), signal)?),
            None => Ok(()),
        }
    }

    pub fn wait_until_ready(&mut self) -> Result<()> {
        let began = Instant::now();
        while self.process.is_some() && self.status().is_none() {
            self.check()?;
            if began.elapsed() > START_TIMEOUT {
                return self.fail("gave no status in 30 s");
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    /// Fails if the daemon has exited unasked. A script that means to end it removes its pid file.
    pub fn check(&mut self) -> Result<()> {
        let Some(process) = &mut self.process else {
            return Ok(());
        };
        if let Some(status) = process.try_wait()? {
            self.process = None;
            if !self.leaving && self.lab_file("pid").exists() {
                return self.fail(&format!("exited ({status})"));
            }
        }
        Ok(())
    }

    /// Ends the daemon as a service manager would, and fails unless it exits cleanly.
    pub fn shut_down(&mut self) -> Result<()> {
        self.act(DaemonAction::Cont)?;
        if self.leaving || self.process.is_none() {
            return Ok(());
        }
        self.act(DaemonAction::Term)?;
        self.wait_for_exit()
    }

    /// What `meshpace status --json` would print, if the daemon answers.
    pub fn status(&self) -> Option<Value> {
        if self.stopped {
            return None;
        }
        let address = SockAddr::unix(self.run_dir().join("status.sock")).ok()?;
        let mut socket = Socket::new(Domain::UNIX, Type::STREAM, None).ok()?;
        socket.set_read_timeout(Some(STATUS_TIMEOUT)).ok()?;
        socket.set_write_timeout(Some(STATUS_TIMEOUT)).ok()?;
        socket.connect(&address).ok()?;
        let mut json = Vec::new();
        socket.read_to_end(&mut json).ok()?;
        serde_json::from_slice(&json).ok()
    }

    fn start(&mut self) -> Result<()> {
        self.check()?;
        if self.process.is_some() {
            if !self.leaving {
                return self.fail("is told to start while it runs");
            }
            self.wait_for_exit()?;
        }
        let log = File::options().create(true).append(true).open(self.log())?;
        let mut command = Command::new("ip");
        let own = meshpace_guest::own_daemon(&self.node.name);
        let has_own = Path::new("/bin").join(&own).exists();
        let program = if has_own { &own } else { "meshpace" };
        command.args(["netns", "exec", &self.namespace, program, "run"]);
        command.args(&self.interfaces);
        command.args(["--policy", self.policy.name()]);
        if self.has_key {
            command.args(["--key-file", KEY_PATH]);
        }
        command.arg("--config").arg(self.lab_file("toml"));
        command.args((self.node.gateway && !self.detects_role).then_some("--gateway"));
        command.env("MESHPACE_RUN_DIR", self.run_dir());
        let process = command.stdout(log.try_clone()?).stderr(log).spawn()?;
        fs::write(self.lab_file("pid"), process.id().to_string())?;
        (self.process, self.leaving, self.stopped) = (Some(process), false, false);
        Ok(())
    }

    fn wait_for_exit(&mut self) -> Result<()> {
        let began = Instant::now();
        while let Some(process) = &mut self.process {
            match process.try_wait()? {
                Some(status) if status.code().is_some_and(|code| code != 0) => {
                    return self.fail(&format!("did not end cleanly ({status})"));
                }
                Some(_) => self.process = None,
                None if began.elapsed() > EXIT_TIMEOUT => {
                    return self.fail("still runs 5 s after it was told to end");
                }
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        Ok(())
    }

    fn fail(&self, what: &str) -> Result<()> {
        let log = fs::read_to_string(self.log()).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(20)..].join("\n");
        let name = &self.node.name;
        bail!("meshpace on {name} {what}. Its log ends:\n{tail}")
    }

    fn run_dir(&self) -> PathBuf {
        format!("/run/meshpace-{}", self.label).into()
    }

    fn lab_file(&self, extension: &str) -> PathBuf {
        Path::new(LAB_DIR).join(format!("{}.{extension}", self.label))
    }

    fn log(&self) -> PathBuf {
        Path::new(OUT_DIR).join(format!("meshpace-{}.log", self.label))
    }
}

/// The limit that a status gives for a mesh node's traffic in one direction.
pub fn limit_mbps(status: &Value, node: &str, direction: &str) -> Option<f64> {
    let interfaces = status["interfaces"].as_array()?.iter();
    let mut flows = interfaces.filter_map(|i| i["flows"].as_array()).flatten();
    let flow = flows.find(|flow| flow["node"] == node && flow["direction"] == direction)?;
    Some(flow["limit_bps"].as_f64()? / 1e6)
}
