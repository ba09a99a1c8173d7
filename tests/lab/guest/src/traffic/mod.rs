//! The scenario's flows, on real sockets.

mod tcp;
mod udp;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::Result;
use meshpace_formats::{Flow, FlowKind, FlowRecorder, Scenario};
use socket2::{Domain, Socket, Type};

use crate::clock::Clock;
use crate::namespace::Namespace;

/// One flow, shared by the threads at its two ends.
pub struct Traffic {
    pub flow: &'static Flow,
    clock: Clock,
    sender: &'static Namespace,
    receiver: &'static Namespace,
    destination: SocketAddr,
    /// Where the receiver listens. NAT may stand between the two.
    listener: SocketAddr,
    /// The sender's own address, where a firmware gives it others that it shares.
    source: Option<SocketAddr>,
    seed: u64,
    record: Mutex<FlowRecorder>,
}

impl Traffic {
    /// Starts both ends of the scenario's flow `index`. The sender waits for its time.
    pub fn start(
        scenario: &'static Scenario,
        index: usize,
        namespaces: &'static [Namespace],
        clock: Clock,
        seed: u64,
    ) -> Result<Arc<Self>> {
        let flow = &scenario.flows[index];
        let address = scenario.addresses(flow.destination()).ip(flow.ipv6);
        let source = SocketAddr::new(scenario.addresses(flow.source()).ip(flow.ipv6), 0);
        let traffic = Arc::new(Self {
            flow,
            clock,
            sender: &namespaces[flow.source()],
            receiver: &namespaces[flow.destination()],
            destination: SocketAddr::new(scenario.dialled_address(flow), Flow::port(index)),
            listener: SocketAddr::new(address, Flow::port(index)),
            source: scenario.network.firmware.map(|_| source),
            seed,
            record: Mutex::default(),
        });
        match flow.kind {
            FlowKind::Tcp => tcp::start(&traffic)?,
            FlowKind::Udp => udp::start_stream(&traffic)?,
            FlowKind::Probe => udp::start_probe(&traffic)?,
        }
        Ok(traffic)
    }

    pub fn record(&self) -> MutexGuard<'_, FlowRecorder> {
        self.record.lock().expect("a panic ends the run")
    }

    fn spawn(self: &Arc<Self>, work: impl FnOnce(&Arc<Self>) -> Result<()> + Send + 'static) {
        let traffic = self.clone();
        crate::spawn(format!("flow {}", self.flow.name), move || work(&traffic));
    }

    /// A socket with the flow's address family and DSCP.
    fn socket(&self, namespace: &Namespace, kind: Type) -> Result<Socket> {
        let domain = Domain::for_address(self.destination);
        let socket = namespace.within(|| Ok(Socket::new(domain, kind, None)?))?;
        let class = u32::from(self.flow.dscp) << 2;
        if self.flow.ipv6 {
            socket.set_tclass_v6(class)?;
        } else {
            socket.set_tos_v4(class)?;
        }
        Ok(socket)
    }

    fn sending_socket(&self, kind: Type) -> Result<Socket> {
        let socket = self.socket(self.sender, kind)?;
        if let Some(source) = self.source {
            socket.bind(&source.into())?;
        }
        Ok(socket)
    }

    fn bound_socket(&self, kind: Type) -> Result<Socket> {
        let socket = self.socket(self.receiver, kind)?;
        socket.bind(&self.listener.into())?;
        Ok(socket)
    }
}
