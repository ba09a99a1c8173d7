//! A daemon that only notes what its node shows it.

use meshpace_air::{MILLISECOND, Nanos, SECOND};
use meshpace_formats::{DaemonAction, Driver, Policy, RunSpec, Scenario};
use meshpace_sim::software::*;
use meshpace_sim::{Packet, run_with};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::rc::Rc;

pub const GW: usize = 0;
pub const NODE: usize = 1;
pub const OTHER: usize = 2;
const LAST_LOOK: Nanos = 4 * SECOND - MILLISECOND / 2;

/// Four seconds of three radios that decode each other. `loss` is that from `gw` to `node`.
pub fn mesh(driver: Driver, loss: f64, flow: &str) -> Scenario {
    let text = format!(
        "phy = 'n'\nduration_s = 4\ndriver = '{driver}'\nflow = [{flow}]
         node = [{{ name = 'gw', gateway = true }}, {{ name = 'node' }}, {{ name = 'other' }}]
         link = [
           {{ between = ['gw', 'node'], mbps = 65, loss = {loss}, reverse_loss = 0 }},
           {{ between = ['gw', 'other'], mbps = 65 }},
           {{ between = ['node', 'other'], mbps = 65 }},
         ]"
    );
    Scenario::parse("three", &text).unwrap()
}

#[derive(Clone, Copy, Default)]
pub struct Orders {
    pub monitor_from: Nanos,
    pub rts_threshold: Option<u32>,
    /// Of so many packets that a node relays or sends, one is marked and one is held up.
    pub spoils_every: Option<u64>,
}

#[derive(Clone, Default)]
pub struct Seen {
    pub can_monitor: bool,
    pub own_frames: u32,
    pub decoded: u32,
    pub overheard: u32,
    pub egressed_at_last_look: u64,
    pub ingressed_at_last_look: u64,
    pub tcp_flags: BTreeSet<u8>,
    pub most_sack_blocks: usize,
    pub survey: Option<Survey>,
    pub rts_threshold: Option<u32>,
    stations: Vec<Station>,
}

impl Seen {
    /// `node` as `gw` last saw it, or `gw` as another node did.
    pub fn station(&self) -> Station {
        self.stations[0]
    }
}

pub fn watch(scenario: &Scenario) -> Vec<Seen> {
    watch_with(scenario, Orders::default())
}

pub fn watch_with(scenario: &Scenario, orders: Orders) -> Vec<Seen> {
    let notes = RefCell::new(Vec::new());
    let factory = |setup: &Setup| {
        let seen = Rc::new(RefCell::new(Seen {
            can_monitor: setup.can_monitor,
            ..Seen::default()
        }));
        notes.borrow_mut().push(Rc::clone(&seen));
        let witness = Witness {
            orders,
            seen,
            woke_at: None,
            egressed: 0,
            ingressed: 0,
        };
        Ok(Box::new(witness) as Box<dyn Software>)
    };
    run_with(
        scenario,
        &RunSpec::new(Policy::Meshpace("test"), 1),
        &factory,
    )
    .unwrap();
    notes.take().iter().map(|seen| seen.take()).collect()
}

struct Witness {
    orders: Orders,
    seen: Rc<RefCell<Seen>>,
    woke_at: Option<Nanos>,
    egressed: u64,
    ingressed: u64,
}

impl Software for Witness {
    fn egress(&mut self, now: Nanos, packet: &Packet, _: Mac) -> Verdict {
        let mut seen = self.seen.borrow_mut();
        seen.tcp_flags.insert(packet.tcp_flags());
        seen.most_sack_blocks = seen.most_sack_blocks.max(packet.sack_blocks());
        self.egressed += 1;
        let place = self.orders.spoils_every.map(|every| self.egressed % every);
        Verdict::Send(Departure {
            mark_ce: place == Some(20),
            at: if place == Some(0) {
                now + 50 * MILLISECOND
            } else {
                now
            },
            ..Departure::default()
        })
    }

    fn ingress(&mut self, _: Nanos, _: &Packet, _: Mac) {
        self.ingressed += 1;
    }

    fn monitors(&self) -> bool {
        self.woke_at >= Some(self.orders.monitor_from)
    }

    fn tx_status(&mut self, _: Nanos, _: &TxStatus<'_>) {
        self.seen.borrow_mut().own_frames += 1;
    }

    fn decoded(&mut self) {
        self.seen.borrow_mut().decoded += 1;
    }

    fn overheard(&mut self, _: Nanos, frame: &Overheard<'_>) {
        self.seen.borrow_mut().overheard += u32::from(!frame.retry);
    }

    fn next_wake(&self) -> Option<Nanos> {
        let mut times = [0, self.orders.monitor_from.min(LAST_LOOK), LAST_LOOK].into_iter();
        times.find(|&at| Some(at) > self.woke_at)
    }

    fn wake(&mut self, now: Nanos, host: &mut dyn Host) {
        if self.woke_at.replace(now).is_none() {
            host.set_rts_threshold(self.orders.rts_threshold);
        }
        let mut seen = self.seen.borrow_mut();
        (seen.stations, seen.survey) = (host.stations(), host.survey());
        seen.rts_threshold = host.rts_threshold();
        seen.egressed_at_last_look = self.egressed;
        seen.ingressed_at_last_look = self.ingressed;
    }

    fn datagram(&mut self, _: Nanos, _: IpAddr, _: &[u8], _: &mut dyn Host) {}

    fn signal(&mut self, _: Nanos, _: DaemonAction, _: &mut dyn Host) {}

    fn limit_mbps(&self, _: Nanos, _: IpAddr, _: IpAddr, _: Mac) -> Option<f64> {
        None
    }

    fn status(&self, _: Nanos) -> Option<serde_json::Value> {
        None
    }
}
