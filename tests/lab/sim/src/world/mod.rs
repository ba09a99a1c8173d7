//! One run: the state of every node, and the loop that moves time on.

mod connections;
mod daemons;
mod datagrams;
mod kernel;
mod network;
mod radio;
mod wired;

use crate::agenda::{Agenda, Alarm};
use crate::cake::Cake;
use crate::driver::DriverView;
use crate::pcap::Capture;
use crate::software::{Departure, Factory, Software};
use crate::{Error, Packet};
use connections::Connection;
use datagrams::Socket;
pub use datagrams::Spacing;
use meshpace_air::{Air, MICROSECOND, Nanos, NodeId, SECOND};
use meshpace_formats::{
    Addresses, AirChange, Change, DaemonAction, Engine, FlowKind, FlowRecorder, NodeRecorder,
    Routes, RunResult, RunSpec, Scenario, nanos,
};
use network::Line;
use radio::Payload;

/// Not a round number, so that samples do not keep step with a source.
const QUEUE_SAMPLE_INTERVAL: Nanos = 9_973 * MICROSECOND;

pub struct World<'a> {
    scenario: &'a Scenario,
    spec: &'a RunSpec,
    spacing: Spacing,
    routes: Routes,
    now: Nanos,
    agenda: Agenda<Task>,
    rng: fastrand::Rng,
    air: Air<Payload>,
    lines: Vec<Line>,
    nodes: Vec<Node>,
    software: Vec<Option<Box<dyn Software>>>,
    line_software: Vec<Option<Box<dyn Software>>>,
    sockets: Vec<Socket>,
    connections: Vec<Connection>,
    flows: Vec<FlowRecorder>,
    capture: Option<Capture>,
}

struct Node {
    addresses: Addresses,
    neighbours: Vec<NodeId>,
    /// The far end of each wire, and the index of the line that leads there.
    lines: Vec<(NodeId, usize)>,
    cake: Option<Cake>,
    cake_alarm: Alarm,
    /// Packets that `fq` holds until their departure time.
    held: usize,
    software_alarm: Alarm,
    /// Only a node with software has anyone to look at its driver.
    driver: Option<DriverView>,
    monitor_is_open: bool,
    record: NodeRecorder,
}

enum Task {
    Datagram(usize),
    Connect(usize),
    Write(usize),
    Connection(usize),
    Line(usize),
    Cake(NodeId),
    Release {
        node: NodeId,
        next_hop: Option<NodeId>,
        packet: Packet,
        departure: Departure,
    },
    Arrive(NodeId, Packet),
    Beacon(NodeId),
    Wake(NodeId),
    Signal(NodeId, DaemonAction),
    Air(AirChange),
    SampleQueues,
    SampleLimits,
}

impl<'a> World<'a> {
    pub fn new(
        scenario: &'a Scenario,
        spec: &'a RunSpec,
        factory: Factory,
        spacing: Spacing,
    ) -> Result<Self, Error> {
        let cake_rates = spec.cake_rates(scenario).map_err(Error::new)?;
        let node = |index: NodeId| Node {
            addresses: scenario.addresses(index),
            neighbours: Vec::new(),
            lines: Vec::new(),
            cake: cake_rates.get(index).copied().flatten().map(Cake::new),
            cake_alarm: Alarm::default(),
            held: 0,
            software_alarm: Alarm::default(),
            driver: None,
            monitor_is_open: false,
            record: NodeRecorder::default(),
        };
        let mut world = Self {
            scenario,
            spec,
            spacing,
            routes: Routes::new(scenario),
            now: 0,
            agenda: Agenda::new(),
            rng: fastrand::Rng::with_seed(!spec.seed),
            air: Air::new(&scenario.topology(spec.policy)?, spec.seed)?,
            lines: Vec::new(),
            nodes: (0..scenario.nodes.len()).map(node).collect(),
            software: scenario.nodes.iter().map(|_| None).collect(),
            line_software: Vec::new(),
            sockets: Vec::new(),
            connections: Vec::new(),
            flows: vec![FlowRecorder::default(); scenario.flows.len()],
            capture: spec.pcap.as_deref().map(Capture::create).transpose()?,
        };
        world.lay_wires();
        world.start_radios();
        world.install_software(factory)?;
        world.line_software = world.wire_software(factory)?;
        world.plan()?;
        Ok(world)
    }

    fn plan(&mut self) -> Result<(), Error> {
        for (at, change) in self.scenario.air_timeline()? {
            self.agenda.add(at, Task::Air(change));
        }
        for event in &self.scenario.events {
            if let Change::Daemon { node, action } = event.change {
                self.agenda
                    .add(nanos(event.at_s), Task::Signal(node, action));
            }
        }
        for (index, flow) in self.scenario.flows.iter().enumerate() {
            for part in 0..flow.connections {
                match flow.kind {
                    FlowKind::Tcp => self.open_connection(index, part),
                    FlowKind::Udp | FlowKind::Probe => self.open_socket(index, part),
                }
            }
        }
        self.agenda.add(0, Task::SampleQueues);
        self.agenda.add(SECOND - 1, Task::SampleLimits);
        Ok(())
    }

    pub fn run(mut self) -> Result<RunResult, Error> {
        let end = u64::from(self.scenario.duration_s) * SECOND;
        let mut events = Vec::new();
        loop {
            let on_air = self.air.next_event_time().unwrap_or(Nanos::MAX);
            let on_agenda = self.agenda.next_time().unwrap_or(Nanos::MAX);
            self.now = on_air.min(on_agenda).max(self.now);
            if self.now >= end {
                break;
            } else if on_air <= on_agenda {
                self.air.advance(self.now, &mut events);
                events.drain(..).try_for_each(|event| self.on_air(event))?;
            } else if let Some(task) = self.agenda.pop() {
                self.perform(task)?;
            }
        }
        self.capture.map(Capture::finish).transpose()?;
        let nodes = self.nodes.into_iter().map(|node| node.record).collect();
        Ok(RunResult::new(
            self.scenario,
            self.spec,
            Engine::Sim,
            self.flows,
            nodes,
        ))
    }

    fn perform(&mut self, task: Task) -> Result<(), Error> {
        match task {
            Task::Datagram(socket) => self.send_datagram(socket),
            Task::Connect(connection) => self.connect(connection),
            Task::Write(connection) => self.write(connection),
            Task::Connection(connection) => self.on_connection_alarm(connection),
            Task::Line(line) => self.on_line_alarm(line),
            Task::Cake(node) => self.on_cake_alarm(node),
            Task::Release {
                node,
                next_hop,
                packet,
                departure,
            } => {
                self.nodes[node].held -= 1;
                self.hand_to_radio(node, next_hop, packet, departure);
            }
            Task::Arrive(node, packet) => self.arrive(node, packet),
            Task::Beacon(node) => self.send_beacon(node),
            Task::Wake(node) => self.on_software_alarm(node),
            Task::Signal(node, action) => self.signal(node, action),
            Task::Air(change) => change.apply(&mut self.air, self.now)?,
            Task::SampleQueues => self.sample_queues(),
            Task::SampleLimits => {
                self.sample_software();
                self.agenda.add(self.now + SECOND, Task::SampleLimits);
            }
        }
        Ok(())
    }

    fn sample_queues(&mut self) {
        for (index, node) in self.nodes[..self.scenario.radios()].iter_mut().enumerate() {
            let waiting =
                self.air.queue_len(index) + node.held + node.cake.as_ref().map_or(0, Cake::len);
            node.record.queue(self.now, waiting as f64);
        }
        self.agenda
            .add(self.now + QUEUE_SAMPLE_INTERVAL, Task::SampleQueues);
    }
}
