//! One run, from an empty guest to its outcome.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use meshpace_air::MILLISECOND;
use meshpace_formats::{
    AirChange, Change, DaemonAction, NodeId, NodeRecorder, SECOND, Scenario, nanos,
};
use meshpace_guest::{Job, OUT_DIR, Outcome, PCAP_FILE, PROGRESS_PREFIX, SCRIPT_LOG, SCRIPT_PATH};

use crate::clock::Clock;
use crate::daemon::{self, Daemon};
use crate::deployed::{Routers, keepalived};
use crate::firmware::state::State;
use crate::load::Load;
use crate::namespace::{Namespace, label};
use crate::network;
use crate::qdisc::Qdiscs;
use crate::radio::Radios;
use crate::system::{self, Priority};
use crate::traffic::Traffic;

/// Out of step with probes and the daemons' slots.
const QUEUE_SAMPLE_INTERVAL: u64 = 97 * MILLISECOND;
/// The longest that a setting of a radio takes to reach the air.
const RADIO_SETTINGS_INTERVAL: u64 = 103 * MILLISECOND;
/// Late in each second, because the result keeps the second's last limit.
const STATUS_PHASE: u64 = 750 * MILLISECOND;
/// For opening each socket and starting its threads before time 0.
const TIME_PER_CONNECTION: Duration = Duration::from_millis(2);

enum Task {
    Air(AirChange),
    Daemon(NodeId, DaemonAction),
    SampleQueues,
    SampleStatus,
    FollowRadios,
    Second,
}

struct Run {
    scenario: &'static Scenario,
    clock: Clock,
    radios: Radios,
    routers: Routers,
    qdiscs: Vec<Qdiscs>,
    radio_drops: Vec<u64>,
    daemons: Vec<Option<Daemon>>,
    flows: Vec<Arc<Traffic>>,
    nodes: Vec<NodeRecorder>,
    load: Load,
    namespaces: &'static [Namespace],
    /// As the firmware had it, if there is one and daemons run on it.
    state_before: Option<State>,
}

pub fn run(job: &'static Job) -> Result<Outcome> {
    let has_script = Path::new(SCRIPT_PATH).exists();
    let mut run = Run::set_up(job, has_script)?;
    run.clock.sleep_until(0);
    let script = has_script.then(start_script).transpose()?;
    for (time, task) in timeline(&job.scenario)? {
        run.clock.sleep_until(time);
        run.perform(time, task)?;
    }
    let flows = run.flows.iter().map(|flow| flow.record().clone()).collect();
    let mut warnings = run.save_capture_and_warn()?;
    let script_code = script.map(end_script).transpose()?;
    for daemon in run.daemons.iter_mut().flatten() {
        daemon.shut_down()?;
    }
    if let Some(before) = &run.state_before {
        warnings.extend(before.changes(&State::read(run.scenario, run.namespaces)?));
    }
    Ok(Outcome {
        flows,
        nodes: run.nodes,
        warnings,
        script_code,
    })
}

fn timeline(scenario: &Scenario) -> Result<Vec<(u64, Task)>> {
    let changes = scenario.air_timeline()?.into_iter();
    let mut tasks: Vec<_> = changes
        .map(|(at, change)| (at, Task::Air(change)))
        .collect();
    for event in &scenario.events {
        if let Change::Daemon { node, action } = event.change {
            tasks.push((nanos(event.at_s), Task::Daemon(node, action)));
        }
    }
    let end = u64::from(scenario.duration_s) * SECOND;
    let every = |interval: u64, from: u64| (from..=end).step_by(interval as usize);
    tasks.extend(every(QUEUE_SAMPLE_INTERVAL, 0).map(|at| (at, Task::SampleQueues)));
    tasks.extend(every(RADIO_SETTINGS_INTERVAL, 0).map(|at| (at, Task::FollowRadios)));
    tasks.extend(every(SECOND, STATUS_PHASE).map(|at| (at, Task::SampleStatus)));
    tasks.extend(every(SECOND, 0).map(|at| (at, Task::Second)));
    tasks.retain(|&(at, _)| at <= end);
    tasks.sort_by_key(|&(at, _)| at);
    Ok(tasks)
}

impl Run {
    fn set_up(job: &'static Job, has_script: bool) -> Result<Self> {
        let Job { scenario, spec } = job;
        system::sysctl("kernel/sched_rt_runtime_us", -1)?;
        system::raise_soft_interrupts()?;
        system::raise_this_thread(Priority::Events)?;

        let mut topology = scenario.topology(spec.policy)?;
        for node in &mut topology.nodes {
            // A script may add monitors of its own.
            node.monitor |= has_script;
        }
        let namespaces = &*network::create(scenario)?.leak();
        let capture = spec.pcap.is_some();
        let radios = Radios::create(scenario, &topology, namespaces, spec.seed, capture)?;
        let routers = network::start(scenario, spec, namespaces)?;
        radios.settle_rates(scenario, &topology, namespaces)?;
        let watch = |node: NodeId| namespaces[node].within(|| Qdiscs::open(radios.ifindex(node)));
        let qdiscs = (0..scenario.radios()).map(watch).collect::<Result<_>>()?;
        let checks_state = scenario.network.firmware.is_some() && !spec.policy.is_baseline();
        let state = checks_state.then(|| State::read(scenario, namespaces));
        let state_before = state.transpose()?;
        let daemons = start_daemons(job)?;
        if scenario.network.keepalived && !spec.policy.is_baseline() {
            keepalived::start(scenario, namespaces)?;
        }

        let connections: u32 = scenario.flows.iter().map(|flow| flow.connections).sum();
        let clock = Clock::starting_in(TIME_PER_CONNECTION * (connections + 1));
        radios.medium.lock().open_air(clock);
        let mut seeds = fastrand::Rng::with_seed(spec.seed);
        let start = |index| Traffic::start(scenario, index, namespaces, clock, seeds.u64(..));
        Ok(Self {
            flows: (0..scenario.flows.len())
                .map(start)
                .collect::<Result<_>>()?,
            nodes: vec![NodeRecorder::default(); scenario.nodes.len()],
            radio_drops: vec![0; scenario.radios()],
            load: Load::default(),
            scenario,
            clock,
            radios,
            routers,
            qdiscs,
            daemons,
            namespaces,
            state_before,
        })
    }

    fn perform(&mut self, time: u64, task: Task) -> Result<()> {
        match task {
            Task::Air(change) => self.radios.apply(&change),
            Task::Daemon(node, action) => match &mut self.daemons[node] {
                Some(daemon) => daemon.act(action),
                None => Ok(()),
            },
            Task::SampleQueues => self.sample_queues(time),
            Task::SampleStatus => self.sample_status(time),
            Task::FollowRadios => self.radios.follow_rts_thresholds(),
            Task::Second => {
                println!("{PROGRESS_PREFIX}{}", time / SECOND);
                self.routers.sample(self.scenario, time, &mut self.nodes)?;
                self.load.sample()
            }
        }
    }

    fn sample_queues(&mut self, time: u64) -> Result<()> {
        for (node, qdiscs) in self.qdiscs.iter_mut().enumerate() {
            let above = qdiscs.sample()?;
            let mut medium = self.radios.medium.lock();
            self.nodes[node].failed(time, medium.take_failures(node));
            let (packets, drops) = (medium.queue_len(node), medium.queue_drops(node));
            self.nodes[node].radio = medium.records[node];
            let new_drops = drops - std::mem::replace(&mut self.radio_drops[node], drops);
            self.nodes[node].queue(time, f64::from(above.packets) + packets as f64);
            self.nodes[node].dropped(time, above.drops + new_drops);
        }
        Ok(())
    }

    fn sample_status(&mut self, time: u64) -> Result<()> {
        let scenario = self.scenario;
        for (node, daemon) in self.daemons.iter_mut().enumerate() {
            let Some(daemon) = daemon else { continue };
            daemon.check()?;
            let Some(status) = daemon.status().filter(|_| node < scenario.nodes.len()) else {
                continue;
            };
            let enters_here = |t: &&Arc<Traffic>| scenario.mesh_node(t.flow.source()) == node;
            for traffic in self.flows.iter().filter(enters_here) {
                let owner = scenario.owner(traffic.flow);
                let direction = if owner == node { "up" } else { "down" };
                let limit = daemon::limit_mbps(&status, &scenario.meshpace_name(owner), direction);
                traffic.record().limit(time, limit);
            }
            self.nodes[node].status = Some(status);
        }
        Ok(())
    }

    fn save_capture_and_warn(&mut self) -> Result<Vec<String>> {
        let mut warnings = Vec::from_iter(self.load.warning(self.scenario.warmup_s));
        let mut medium = self.radios.medium.lock();
        if medium.answered_early > 0 && self.daemons.iter().any(Option::is_some) {
            warnings.push(format!(
                "a radio's queue outgrew what hwsim can track, so meshpace saw {} frames as \
                 discarded that were only waiting",
                medium.answered_early
            ));
        }
        if let Some(capture) = medium.capture.take() {
            if capture.is_full() {
                warnings.push("the capture stops at its limit of 200 MB".into());
            }
            fs::write(Path::new(OUT_DIR).join(PCAP_FILE), capture.bytes)?;
        }
        Ok(warnings)
    }
}

/// One entry for each node, then those on wires. The run starts once every daemon answers.
fn start_daemons(Job { scenario, spec }: &'static Job) -> Result<Vec<Option<Daemon>>> {
    daemon::write_key(spec.seed)?;
    let mut daemons = Vec::new();
    for (index, node) in scenario.nodes.iter().enumerate() {
        let mut config = scenario.daemon_config(index);
        if let Some(config) = config
            .as_mut()
            .filter(|_| scenario.network.keepalived && node.gateway)
        {
            config.insert_str(
                0,
                &format!("coordinator = \"{}\"\n", keepalived::COORDINATOR),
            );
        }
        let config = config.filter(|_| !spec.policy.is_baseline() && node.radio_of.is_none());
        let daemon =
            config.map(|config| Daemon::new(node, label(scenario, index), spec.policy, &config));
        let mut daemon = daemon.transpose()?;
        if let Some(daemon) = &mut daemon {
            daemon.detects_role = !scenario.network.is_plain();
            daemon.has_key = !scenario.is_open(index);
            let radios = scenario.radios_of(index);
            daemon.interfaces = radios.map(|radio| scenario.interface(radio)).collect();
        }
        if let Some(daemon) = &mut daemon
            && scenario.daemon_runs_at_start(index)
        {
            daemon.act(DaemonAction::Start)?;
        }
        daemons.push(daemon);
    }
    for (index, wire) in scenario.wires.iter().enumerate() {
        let Some(config) = scenario.wire_daemon_config(wire, spec.policy) else {
            continue;
        };
        for end in wire.between {
            let (node, label) = (&scenario.nodes[end], label(scenario, end));
            let mut daemon = Daemon::on_wire(node, label, index, spec.policy, &config)?;
            daemon.has_key = scenario.meshpace.get("open") != Some(&true.into());
            daemon.act(DaemonAction::Start)?;
            daemons.push(Some(daemon));
        }
    }
    for daemon in daemons.iter_mut().flatten() {
        daemon.wait_until_ready()?;
    }
    Ok(daemons)
}

fn start_script() -> Result<Child> {
    let log = File::create(Path::new(OUT_DIR).join(SCRIPT_LOG))?;
    let mut command = Command::new("sh");
    command
        .arg(SCRIPT_PATH)
        .stdout(log.try_clone()?)
        .stderr(log);
    Ok(command.spawn()?)
}

/// A script that outlasts the run is killed, and its exit code says so.
fn end_script(mut script: Child) -> Result<i32> {
    script.kill()?;
    Ok(system::exit_code(script.wait()?))
}
