//! Nodes in network namespaces, each with its own files and its own daemon.

use std::{
    fs::{self, File},
    os::fd::AsFd,
    process::{Child, Command, Output},
    sync::atomic::{AtomicU32, Ordering},
    thread,
    time::{Duration, Instant},
};

use meshpace_core::status::{InterfaceStatus, Status};
use rustix::{
    process::{Pid, Signal, kill_process},
    thread::{
        CapabilitySet, LinkNameSpaceType, move_into_link_name_space,
        remove_capability_from_bounding_set,
    },
};

pub const GATEWAY: &str = "10.0.0.1";
pub const MEMBER: &str = "10.0.0.2";

pub fn pause(seconds: f64) {
    thread::sleep(Duration::from_secs_f64(seconds));
}

/// Waits until `condition` holds, and fails after `seconds`.
#[track_caller]
pub fn within(seconds: u64, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    while !condition() {
        assert!(Instant::now() < deadline, "not so after {seconds} s");
        pause(0.25);
    }
}

/// Runs a script outside every node.
#[track_caller]
pub fn outside(script: &str) {
    let status = Command::new("sh").args(["-ec", script]).status();
    assert!(status.expect("sh").success(), "{script}");
}

/// Binds this thread's children.
fn drop_capabilities() {
    let unit = include_str!("../../../deploy/systemd/meshpace.service");
    let kept = unit
        .lines()
        .find_map(|line| line.strip_prefix("CapabilityBoundingSet="));
    let kept: Vec<_> = kept.expect("a bounding set").split(' ').collect();
    for (name, capability) in CapabilitySet::all().iter_names() {
        if !kept.contains(&format!("CAP_{name}").as_str()) {
            remove_capability_from_bounding_set(capability).expect("root");
        }
    }
}

pub struct Node {
    pub name: String,
    daemon: Option<Child>,
}

impl Node {
    /// A node with only a loopback interface.
    pub fn create() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let count = COUNT.fetch_add(1, Ordering::Relaxed);
        let name = format!("meshpace-{}-{count}", std::process::id());
        outside(&format!("mkdir -p /tmp/{name}; ip netns add {name}"));
        let node = Self { name, daemon: None };
        node.sh("ip link set lo up; echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad");
        node
    }

    /// A member and a gateway, joined by `mesh0`.
    pub fn pair() -> [Self; 2] {
        let (member, gateway) = (Self::create(), Self::create());
        member.link_to(&gateway);
        [member, gateway]
    }

    /// Nodes whose `mesh0` is an hwsim radio that is down. Only for the guest.
    pub fn with_radios<const N: usize>() -> [Self; N] {
        outside(&format!(
            "rmmod mac80211_hwsim; insmod /modules/mac80211_hwsim.ko radios={N}"
        ));
        std::array::from_fn(|index| {
            let node = Self::create();
            let phy = format!("$(cat /sys/class/net/wlan{index}/phy80211/name)");
            outside(&format!("iw phy {phy} set netns name {}", node.name));
            node.sh(&format!("ip link set wlan{index} name mesh0"));
            node
        })
    }

    pub fn link_to(&self, gateway: &Self) {
        let name = &gateway.name;
        self.sh(&format!(
            "ip link add name mesh0 type veth peer name mesh0 netns {name}"
        ));
        for (node, own, other) in [(gateway, GATEWAY, MEMBER), (self, MEMBER, GATEWAY)] {
            node.sh(&format!(
                "printf '%s\n' 'link set mesh0 up' 'address add {own}/32 dev mesh0' \
                 'route add {other} via {other} dev mesh0 onlink' | ip -batch -"
            ));
        }
    }

    pub fn path(&self, file: &str) -> String {
        format!("/tmp/{}/{file}", self.name)
    }

    pub fn write(&self, file: &str, text: &str) {
        fs::write(self.path(file), text).expect("a writable folder");
    }

    fn command(&self, script: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.name, "sh", "-ec", script]);
        command.current_dir(self.path(""));
        command.env("MESHPACE_RUN_DIR", self.path("run"));
        command
    }

    /// Runs a script in the node's folder, and gives all that it prints.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.expect(true, script)
    }

    /// The same for a script that must fail.
    #[track_caller]
    pub fn refused(&self, script: &str) -> String {
        self.expect(false, script)
    }

    #[track_caller]
    fn expect(&self, success: bool, script: &str) -> String {
        let Output {
            status,
            stdout,
            stderr,
        } = self.command(script).output().expect("ip");
        let text = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
        assert_eq!(status.success(), success, "`{script}` printed: {text}");
        text
    }

    /// Runs `work` in the node's namespace. The sockets that it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/run/netns/{}", self.name)).expect("a namespace");
        let entered = || {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network))
                .expect("root");
            work()
        };
        thread::scope(|scope| scope.spawn(entered).join().expect("no panic"))
    }

    /// Starts `meshpace run` with this config and these arguments, and waits for its status.
    /// It has only the capabilities that the systemd unit gives it.
    pub fn start(&mut self, config: &str, arguments: &str) {
        self.write("config", config);
        let log = File::options()
            .append(true)
            .create(true)
            .open(self.path("log"));
        let mut command = Command::new("meshpace");
        command
            .args(["run", "--config", "config"])
            .args(arguments.split_whitespace());
        command
            .current_dir(self.path(""))
            .stderr(log.expect("a log"));
        command.env("MESHPACE_RUN_DIR", self.path("run"));
        self.daemon = Some(self.enter(|| {
            drop_capabilities();
            command.spawn().expect("meshpace")
        }));
        within(10, || self.try_status().is_some());
    }

    pub fn reload(&self, config: &str) {
        self.write("config", config);
        self.signal(Signal::HUP);
        pause(0.1);
    }

    pub fn signal(&self, signal: Signal) {
        let daemon = self.daemon.as_ref().expect("a daemon");
        kill_process(Pid::from_child(daemon), signal).expect("a live daemon");
    }

    /// Ends the daemon, and says whether it exited with 0.
    pub fn end(&mut self, signal: Signal) -> bool {
        self.signal(signal);
        let status = self.daemon.take().expect("a daemon").wait();
        status.expect("an exit").success()
    }

    /// The daemon's process.
    pub fn pid(&self) -> u32 {
        self.daemon.as_ref().expect("a daemon").id()
    }

    /// A file of the daemon's under `/proc`.
    pub fn proc_path(&self, file: &str) -> String {
        format!("/proc/{}/{file}", self.pid())
    }

    /// The daemon's resident memory.
    pub fn resident_kib(&self) -> u64 {
        crate::memory::resident_kib(self.pid())
    }

    pub fn try_status(&self) -> Option<Status> {
        let socket = std::os::unix::net::UnixStream::connect(self.path("run/status.sock"));
        serde_json::from_str(&std::io::read_to_string(socket.ok()?).ok()?).ok()
    }

    /// The daemon's first interface.
    pub fn status(&self) -> InterfaceStatus {
        self.try_status().expect("a status").interfaces.remove(0)
    }

    pub fn warns_of(&self, words: &str) -> bool {
        self.status().warnings.iter().any(|w| w.contains(words))
    }

    /// All that meshpace might change about `mesh0`.
    pub fn footprint(&self) -> String {
        self.sh("tc qdisc show dev mesh0; tc filter show dev mesh0 egress
            tc filter show dev mesh0 ingress; ip -o link | cut -d ' ' -f 2,4-7")
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if self.daemon.is_some() {
            self.end(Signal::KILL);
        }
        if thread::panicking() {
            let log = fs::read_to_string(self.path("log")).unwrap_or_default();
            eprintln!("the log of {}:\n{log}", self.name);
        }
        // A test that has failed must not fail again here.
        let _ = fs::remove_dir_all(self.path(""));
        let _ = Command::new("ip")
            .args(["netns", "del", &self.name])
            .status();
    }
}
