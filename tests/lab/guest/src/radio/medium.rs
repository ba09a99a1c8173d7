//! Carries hwsim's frames through the air model, in the guest's time.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Context, Result};
use meshpace_air::{
    Air, Destination, Event, Frame, Link, NOMINAL_SNR_DB, NodeId, Phy, Reception, Topology,
    TxStatus,
};
use meshpace_formats::{AirChange, Driver};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::frame::{Mpdu, decline_block_ack, empty_beacon};
use super::hwsim::{Ending, Hwsim, Step, Transmission};
use super::pcap::Capture;
use super::status::{self, Chooser};
use super::{Mac, rates};
use crate::clock::Clock;
use crate::system::{self, Priority};

const FCS_BYTES: u32 = 4;
/// At 200 unanswered frames hwsim discards a radio's oldest 100 without a word. This leaves
/// room for a GSO burst that the medium has yet to read.
const MAX_UNANSWERED: usize = 140;
const NOISE_DBM: f64 = -86.0;

#[derive(Clone)]
pub struct SharedMedium(Arc<Mutex<Medium>>);

pub struct Medium {
    hwsim: Hwsim,
    air: Air<Arc<Queued>>,
    phy: Phy,
    macs: Vec<Mac>,
    drivers: Vec<Driver>,
    /// By transmitter, then receiver. A link that breaks keeps its last entry.
    links: Vec<Vec<Option<Link>>>,
    /// `None` while the lab sets up. Frames then succeed at once and reach nobody.
    clock: Option<Clock>,
    /// Radios whose management frames get through even then, so that stations can associate.
    pub in_cell: Vec<bool>,
    /// All frames get through even then, so that radios can peer and routing can converge.
    pub rehearses: bool,
    /// Broadcasts are lost even then as their links dictate, so that routing learns the links.
    pub rehearsed_losses: Option<fastrand::Rng>,
    unanswered: Vec<usize>,
    failures: std::collections::BTreeMap<NodeId, u64>,
    /// Frames that were reported as discarded, to stay clear of hwsim's limit, yet kept their
    /// place in the modelled queue.
    pub answered_early: u64,
    pub capture: Option<Capture>,
    pub records: Vec<meshpace_formats::RadioRecord>,
    events: Vec<Event<Arc<Queued>>>,
    scratch: Vec<u8>,
}

struct Queued {
    transmission: Transmission,
    chosen_by: Chooser,
    awaits_status: bool,
}

/// The chance that a broadcast of this size is lost on an idle link.
pub fn broadcast_loss(phy: Phy, link: &Link, bytes: u32) -> f64 {
    let to_noise = |snr_db| phy.base_rate().frame_loss(snr_db, bytes);
    1.0 - (1.0 - link.loss) * (1.0 - link.snr_db.map_or(0.0, to_noise))
}

impl SharedMedium {
    /// Creates the radios, and the thread that serves them.
    pub fn start(
        topology: &Topology,
        macs: Vec<Mac>,
        drivers: Vec<Driver>,
        seed: u64,
        capture: bool,
    ) -> Result<Self> {
        let mut links = vec![vec![None; macs.len()]; macs.len()];
        for &(from, to, link) in &topology.links {
            links[from][to] = Some(link);
        }
        let shared = Self(Arc::new(Mutex::new(Medium {
            hwsim: Hwsim::create(&macs)?,
            air: Air::new(topology, seed)?,
            phy: topology.phy,
            links,
            clock: None,
            in_cell: vec![false; macs.len()],
            rehearses: false,
            rehearsed_losses: None,
            unanswered: vec![0; macs.len()],
            failures: Default::default(),
            answered_early: 0,
            records: vec![Default::default(); macs.len()],
            capture: capture.then(Capture::new),
            events: Vec::new(),
            scratch: Vec::new(),
            macs,
            drivers,
        })));
        let served = shared.clone();
        crate::spawn("the medium".into(), move || served.serve());
        Ok(shared)
    }

    pub fn lock(&self) -> MutexGuard<'_, Medium> {
        self.0.lock().expect("a panic ends the run")
    }

    fn serve(&self) -> Result<()> {
        system::raise_this_thread(Priority::Medium)?;
        let socket = self.lock().hwsim.readiness()?;
        let mut timeout = None;
        loop {
            let mut sockets = [PollFd::new(&socket, PollFlags::IN)];
            let readable = poll(&mut sockets, timeout.as_ref())? > 0;
            let wait = self.lock().step(readable)?;
            timeout = wait.map(Timespec::try_from).transpose()?;
        }
    }
}

impl Medium {
    pub fn open_air(&mut self, clock: Clock) {
        self.clock = Some(clock);
    }

    pub fn queue_len(&self, node: NodeId) -> usize {
        self.air.queue_len(node)
    }

    /// Frames that the node has given up on since the last call.
    pub fn take_failures(&mut self, node: NodeId) -> u64 {
        self.failures.remove(&node).unwrap_or(0)
    }

    pub fn queue_drops(&self, node: NodeId) -> u64 {
        self.air.node_stats(node).queue_drops
    }

    pub(super) fn apply(&mut self, change: &AirChange) -> Result<()> {
        if let &AirChange::Link { from, to, link } = change {
            self.links[from][to] = link.or(self.links[from][to]);
        }
        let now = self.clock.context("the run has not started")?.now();
        Ok(change.apply(&mut self.air, now)?)
    }

    pub(super) fn set_rts_threshold(&mut self, node: NodeId, bytes: Option<u32>) {
        // Time 0 stands for the latest that the air has seen. Running it on here would leave
        // events behind that the medium's thread does not wake for.
        self.air.set_rts_threshold(0, node, bytes);
    }

    /// mac80211 takes a new peer to be asleep, and holds its frames, until it hears from it.
    pub(super) fn introduce(&mut self, node: NodeId, peer: NodeId) -> Result<()> {
        let (beacon, signal) = (empty_beacon(self.macs[peer]), self.signal_dbm(peer, node));
        self.hwsim.deliver(self.macs[node], &beacon, 0, signal);
        self.hwsim.flush()
    }

    /// Does all that is due, and returns the time until the air next has work.
    fn step(&mut self, readable: bool) -> Result<Option<Duration>> {
        while readable && let Some(transmission) = self.hwsim.next_transmission()? {
            self.accept(transmission)?;
        }
        let mut events = std::mem::take(&mut self.events);
        if let Some(clock) = self.clock {
            self.air.advance(clock.now(), &mut events);
        }
        for event in events.drain(..) {
            match event {
                Event::Received(heard) | Event::Overheard(heard) => self.deliver(&heard),
                Event::Sent(status) => self.finish(&status),
                Event::Dropped(dropped) if dropped.payload.awaits_status => {
                    self.unanswered[dropped.from] -= 1;
                    self.report_discarded(&dropped.payload.transmission);
                }
                Event::Dropped(_) => {}
            }
        }
        self.events = events;
        self.hwsim.flush()?;
        let next = self.clock.zip(self.air.next_event_time());
        Ok(next.map(|(clock, time)| clock.until(time)))
    }

    fn accept(&mut self, mut transmission: Transmission) -> Result<()> {
        decline_block_ack(&mut transmission.bytes);
        let from = self.node(transmission.transmitter);
        let from = from.context("a frame from an unknown radio")?;
        let mpdu = Mpdu(&transmission.bytes);
        let to = match mpdu.receiver() {
            Some(group) if group[0] & 1 != 0 => Destination::Broadcast,
            // The air drops a frame for a node that does not exist.
            mac => Destination::Node(mac.and_then(|mac| self.node(mac)).unwrap_or(NodeId::MAX)),
        };
        let link = self.link(from, to);
        let Some(clock) = self.clock else {
            let rate = link.map_or(self.phy.base_rate(), |link| link.rate);
            let steps = status::listed(self.phy, transmission.steps, [(rate, 1)].into_iter());
            let signal = (NOISE_DBM + NOMINAL_SNR_DB) as i32;
            if self.rehearses || self.in_cell[from] && !mpdu.is_data() {
                self.rehearse(from, to, &transmission.bytes, signal);
            }
            self.hwsim
                .report(&transmission, Ending::Acked, steps, signal);
            return Ok(());
        };
        // hwsim cannot tell the kernel's minstrel of aggregates, so on 802.11n the air's own chooses.
        let (chosen_by, chain) = match link.filter(|link| link.adaptive && mpdu.is_data()) {
            None => (Chooser::Nobody, None),
            Some(link) => match rates::chain(self.phy, transmission.steps) {
                Some(chain) if self.phy != Phy::N => (Chooser::Kernel, Some(chain)),
                _ => (Chooser::Air(link.rate), None),
            },
        };
        let awaits_status = self.unanswered[from] < MAX_UNANSWERED;
        if awaits_status {
            self.unanswered[from] += 1;
        } else {
            self.answered_early += 1;
            self.report_discarded(&transmission);
        }
        let frame = Frame {
            from,
            to,
            bytes: transmission.bytes.len() as u32 + FCS_BYTES,
            category: mpdu.category(),
            flow_hash: mpdu.flow_hash(),
            ecn_capable: mpdu.is_ecn_capable(),
            management: !mpdu.is_data(),
            chain,
            payload: Arc::new(Queued {
                transmission,
                chosen_by,
                awaits_status,
            }),
        };
        self.air.enqueue(clock.now(), frame);
        Ok(())
    }

    /// Hands a frame at once to every radio that has a link from its sender.
    fn rehearse(&mut self, from: NodeId, to: Destination, frame: &[u8], signal: i32) {
        for (&mac, link) in self.macs.iter().zip(&self.links[from]) {
            let Some(link) = link else { continue };
            let loss = broadcast_loss(self.phy, link, frame.len() as u32);
            let random = self.rehearsed_losses.as_mut();
            if to != Destination::Broadcast || random.is_none_or(|random| random.f64() >= loss) {
                self.hwsim.deliver(mac, frame, 0, signal);
            }
        }
    }

    fn deliver(&mut self, heard: &Reception<Arc<Queued>>) {
        let mpdu = Mpdu(&heard.payload.transmission.bytes);
        mpdu.as_received(heard.retry, heard.ce_marked, &mut self.scratch);
        let rate = rates::legacy_index(self.phy, heard.rate);
        let signal = self.signal_dbm(heard.from, heard.node);
        self.hwsim
            .deliver(self.macs[heard.node], &self.scratch, rate, signal);
    }

    fn finish(&mut self, status: &TxStatus<Arc<Queued>>) {
        let sent = &status.payload.transmission;
        if !status.acked && status.to != Destination::Broadcast {
            *self.failures.entry(status.from).or_default() += 1;
        }
        self.records[status.from].add_service(status);
        if let Some(capture) = &mut self.capture {
            capture.add(status, &sent.bytes);
        }
        if !status.payload.awaits_status {
            return;
        }
        self.unanswered[status.from] -= 1;
        let chooser = match (status.payload.chosen_by, status.to) {
            (Chooser::Air(before), Destination::Node(to)) => {
                Chooser::Air(self.air.link_rate(status.from, to).unwrap_or(before))
            }
            (chooser, _) => chooser,
        };
        let steps = status::steps(
            self.phy,
            self.drivers[status.from],
            chooser,
            sent.steps,
            status,
        );
        let (ending, signal) = match status.to {
            Destination::Broadcast => (Ending::NeededNoAck, 0),
            Destination::Node(to) if status.acked => {
                (Ending::Acked, self.signal_dbm(to, status.from))
            }
            Destination::Node(_) => (Ending::Failed, 0),
        };
        self.hwsim.report(sent, ending, steps, signal);
    }

    /// A real queue's drops get no status. This is the nearest: no attempt, and no failure in
    /// the station's counters.
    fn report_discarded(&mut self, transmission: &Transmission) {
        let no_attempts = [Step::UNUSED; 4];
        self.hwsim
            .report(transmission, Ending::NeededNoAck, no_attempts, 0);
    }

    fn node(&self, mac: Mac) -> Option<NodeId> {
        self.macs.iter().position(|&known| known == mac)
    }

    fn link(&self, from: NodeId, to: Destination) -> Option<Link> {
        match to {
            Destination::Node(to) => *self.links[from].get(to)?,
            Destination::Broadcast => None,
        }
    }

    fn signal_dbm(&self, from: NodeId, to: NodeId) -> i32 {
        let snr_db = self.links[from][to].and_then(|link| link.snr_db);
        (NOISE_DBM + snr_db.unwrap_or(NOMINAL_SNR_DB)) as i32
    }
}
