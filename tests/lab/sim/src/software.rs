//! Where a node's software plugs into the simulator.
//!
//! [`Software`] stands for the eBPF programs and the daemon on one node's radio. It sees what
//! they would see on Linux, and nothing of the scenario or the air model.

use crate::Packet;
use meshpace_air::{AccessCategory, Nanos, Rate};
use meshpace_formats::{Addresses, DaemonAction};
use std::net::IpAddr;

pub type Mac = [u8; 6];

/// The next hop of a link-local multicast.
pub const BROADCAST: Mac = [0xff; 6];

/// Builds one node's software, or says why its configuration is wrong.
pub type Factory<'a> = &'a dyn Fn(&Setup) -> Result<Box<dyn Software>, String>;

/// What a daemon is started with, and what netlink tells it about its node.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The value of `--policy`.
    pub policy: &'static str,
    pub gateway: bool,
    /// The text of the configuration file.
    pub config: String,
    /// Differs between nodes and between runs with different seeds.
    pub seed: u64,
    pub addresses: Addresses,
    /// A host route to every node that can be reached, for IPv4 and for IPv6.
    pub routes: Vec<Route>,
    /// The next hop towards the nearest gateway, unless this node is one.
    pub default_route: Option<NextHop>,
    /// The radios that this one has a link with.
    pub neighbours: Vec<Addresses>,
    /// If not, a [`DaemonAction::Start`] comes later.
    pub running: bool,
    /// Whether the driver can make a monitor interface.
    pub can_monitor: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Route {
    pub destination: IpAddr,
    pub next_hop: NextHop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextHop {
    /// Through the radio, to this neighbour.
    Radio(Addresses),
    /// Through another interface.
    Wire,
}

/// The hooks of one node. Time starts at 0 on every node.
pub trait Software {
    /// TC egress on the radio, for every packet: own, relayed and control.
    fn egress(&mut self, now: Nanos, packet: &Packet, next_hop: Mac) -> Verdict;

    /// XDP or TC ingress on the radio, for every packet that is addressed to it.
    fn ingress(&mut self, now: Nanos, packet: &Packet, from: Mac);

    /// Whether the daemon has a monitor open. Without one, the next three hooks are not called.
    /// Asked at the start, and after each call that takes a [`Host`].
    fn monitors(&self) -> bool {
        true
    }

    /// The monitor saw one of the node's own frames finish. Most drivers return few or none.
    fn tx_status(&mut self, _now: Nanos, _status: &TxStatus<'_>) {}

    /// The monitor decoded a frame of any kind, a beacon too.
    fn decoded(&mut self) {}

    /// The monitor decoded another radio's data frame, whoever it was for.
    fn overheard(&mut self, _now: Nanos, _frame: &Overheard<'_>) {}

    /// When [`Self::wake`] is next due. Asked after each call that takes a [`Host`].
    fn next_wake(&self) -> Option<Nanos>;

    fn wake(&mut self, now: Nanos, host: &mut dyn Host);

    /// A datagram for the control port, sent to this node or to the link.
    fn datagram(&mut self, now: Nanos, from: IpAddr, bytes: &[u8], host: &mut dyn Host);

    /// A signal, or a new start. The packet hooks are still called afterwards.
    fn signal(&mut self, now: Nanos, action: DaemonAction, host: &mut dyn Host);

    /// The limit, in Mbit/s, that such a packet would meet now. Asked once a second.
    fn limit_mbps(
        &self,
        now: Nanos,
        source: IpAddr,
        destination: IpAddr,
        next_hop: Mac,
    ) -> Option<f64>;

    /// What `meshpace status --json` would print, if the daemon runs.
    fn status(&self, now: Nanos) -> Option<serde_json::Value>;
}

/// What a daemon can ask of its kernel.
pub trait Host {
    /// Sends a UDP datagram from and to `port`. It passes [`Software::egress`] like any packet.
    fn send(&mut self, to: Recipient, port: u16, dscp: u8, bytes: &[u8]);

    /// nl80211's station dump: the neighbours whose link is up.
    fn stations(&self) -> Vec<Station>;

    /// nl80211's survey of the channel in use, if the driver has one.
    fn survey(&self) -> Option<Survey>;

    /// A unicast transmission of more bytes than this starts with RTS. `None` is off.
    fn rts_threshold(&self) -> Option<u32>;

    /// As in the kernel, the setting outlives the daemon that made it.
    fn set_rts_threshold(&mut self, bytes: Option<u32>);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipient {
    /// ff02::1, from the link-local address: one unacknowledged frame at the base rate.
    Link,
    /// A neighbour's link-local address, or any routed address. Without a route it is dropped.
    Address(IpAddr),
}

/// The egress program's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Drop,
    Send(Departure),
}

/// How `fq` and the radio treat a packet. The default sends it at once, unchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Departure {
    /// `fq` holds the packet until then.
    pub at: Nanos,
    /// Sets CE, if the packet is ECN-capable.
    pub mark_ce: bool,
    /// In place of the category that the packet's DSCP gives.
    pub category: Option<AccessCategory>,
    /// In place of the connection's hash in the radio's fq_codel, as `bpf_set_hash` does.
    pub hash: Option<u32>,
    /// Comes back in [`TxStatus::mark`].
    pub mark: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct TxStatus<'a> {
    pub packet: &'a Packet,
    pub to: Mac,
    pub mark: u32,
    pub acked: bool,
    pub attempts: u32,
    /// The rate of the last attempt.
    pub mbps: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Overheard<'a> {
    pub packet: &'a Packet,
    pub transmitter: Mac,
    pub receiver: Mac,
    pub retry: bool,
    pub mbps: f64,
}

/// One neighbour, as the node's driver reports it. `None` is an attribute that nl80211 leaves
/// out; one that is present may still mislead (`docs/lab/reference/drivers.md`). Counters
/// run from time 0.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    pub mac: Mac,
    pub tx_rate: Option<Rate>,
    /// The rate of the last unicast frame from it.
    pub rx_rate: Option<Rate>,
    /// Frames that mac80211 has handed to the driver, delivered or not.
    pub tx_packets: Option<u64>,
    /// Their bytes, from the 802.11 header on and without the checksum.
    pub tx_bytes: u64,
    /// Frames from it, its beacons and multicast included.
    pub rx_packets: Option<u64>,
    pub rx_bytes: u64,
    pub tx_retries: Option<u64>,
    pub tx_failed: Option<u64>,
    /// The air spent on sending to it, in whole microseconds.
    pub tx_duration: Option<Nanos>,
    pub txq: Option<Txq>,
}

/// mac80211's queues for one neighbour, over all access categories. What waits below them, in
/// the driver or the firmware, does not show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Txq {
    pub backlog_packets: u64,
    pub backlog_bytes: u64,
    pub drops: u64,
    /// Packets that CoDel marked with CE.
    pub marks: u64,
}

/// Times from time 0, each in whole milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Survey {
    pub time: Nanos,
    /// The carrier was busy, the radio's own sending included.
    pub busy: Nanos,
    pub tx: Nanos,
    /// The radio followed a frame, whoever it was for.
    pub rx: Option<Nanos>,
}
