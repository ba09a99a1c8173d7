//! A scenario in the air model's terms.

use crate::{Change, Driver, Link, LinkRate, NodeId, Phy, Policy, RadioQueue, Scenario, nanos};
use meshpace_air as air;

/// Packets that wait at each end of a wire. Roomy, so that a slow start's burst fits.
pub const WIRE_QUEUE: usize = 1000;

/// One step of [`Scenario::air_timeline`].
#[derive(Clone, Debug, PartialEq)]
pub enum AirChange {
    Link {
        from: NodeId,
        to: NodeId,
        link: Option<air::Link>,
    },
    /// Adds the next interferer, silent.
    AddInterferer(air::Interferer),
    InterfererDuty {
        index: usize,
        duty: f64,
    },
}

impl AirChange {
    pub fn apply<P: Clone>(&self, air: &mut air::Air<P>, now: u64) -> Result<(), air::Error> {
        match *self {
            Self::Link { from, to, link } => air.set_link(now, from, to, link),
            Self::AddInterferer(ref new) => air.add_interferer(now, new.clone()).map(drop),
            Self::InterfererDuty { index, duty } => air.set_interferer_duty(now, index, duty),
        }
    }
}

impl From<Phy> for air::Phy {
    fn from(phy: Phy) -> Self {
        match phy {
            Phy::A => Self::A,
            Phy::B => Self::B,
            Phy::G => Self::G,
            Phy::N => Self::N,
        }
    }
}

impl Scenario {
    /// The radios at time 0, with EDCA as in 802.11s, and a monitor wherever a daemon may run.
    pub fn topology(&self, policy: Policy) -> Result<air::Topology, air::Error> {
        let mut topology = air::Topology::new(self.phy.into(), self.radios());
        topology.rts = self.rts;
        // In an IBSS, Linux gives all access categories the same contention settings.
        topology.qos = self.network.wifi != crate::Wifi::Ibss;
        for (radio, node) in topology.nodes.iter_mut().zip(&self.nodes) {
            radio.monitor = !policy.is_baseline() && node.meshpace.is_some();
            radio.queue = match policy.radio_queue(self) {
                RadioQueue::Fifo => air::RadioQueue::Fifo,
                RadioQueue::Stock => air::RadioQueue::Stock,
            };
            radio.driver_queue = match node.driver {
                Driver::Ideal | Driver::Bare => air::DriverQueue::None,
                Driver::Ath9k => air::DriverQueue::TwoAggregates,
                Driver::Ath10k | Driver::Mt76 | Driver::Mt7915 => air::DriverQueue::Aql,
                Driver::Ath11k => air::DriverQueue::Firmware,
            };
            radio.repeats_aggregates = node.driver == Driver::Ath9k;
            radio.ignores_received_airtime = matches!(node.driver, Driver::Ath10k | Driver::Ath11k);
        }
        for link in &self.links {
            topology.links.extend(self.directions(link)?);
        }
        topology.senses = self.senses.iter().map(|&[a, b]| (a, b)).collect();
        // Where links name their strength, a signal that nobody decodes has to be a faint one.
        if topology
            .links
            .iter()
            .any(|(.., link)| link.snr_db.is_some())
        {
            topology.sense_snr_db = air::FAINT_SNR_DB;
        }
        Ok(topology)
    }

    /// What links and interferers do during the run, in order of time.
    pub fn air_timeline(&self) -> Result<Vec<(u64, AirChange)>, air::Error> {
        let mut timeline = Vec::new();
        for (index, interferer) in self.interferers.iter().enumerate() {
            let (heard_by, burst) = (interferer.near.clone(), nanos(interferer.burst_ms / 1e3));
            let duty = |duty| AirChange::InterfererDuty { index, duty };
            timeline.extend([
                (
                    0,
                    AirChange::AddInterferer(air::Interferer {
                        heard_by,
                        burst,
                        duty: 0.0,
                    }),
                ),
                (nanos(interferer.start_s), duty(interferer.duty)),
                (nanos(interferer.stop_s), duty(0.0)),
            ]);
        }
        for event in &self.events {
            let Change::Link { link, up, .. } = &event.change else {
                continue;
            };
            for (from, to, link) in self.directions(link)? {
                let link = up.then_some(link);
                timeline.push((nanos(event.at_s), AirChange::Link { from, to, link }));
            }
        }
        timeline.sort_by_key(|&(time, _)| time);
        Ok(timeline)
    }

    fn directions(&self, link: &Link) -> Result<[(NodeId, NodeId, air::Link); 2], air::Error> {
        let phy = air::Phy::from(self.phy);
        let from_end = |end: usize| {
            let (rate, snr_db) = match link.rate[end] {
                LinkRate::Fixed(mbps) => (phy.rate(mbps)?, None),
                LinkRate::Minstrel { snr_db } => (phy.rates()[0], Some(snr_db)),
            };
            let way = air::Link {
                loss: link.loss[end],
                snr_db,
                adaptive: snr_db.is_some(),
                ..air::Link::fixed(rate)
            };
            Ok((link.between[end], link.between[1 - end], way))
        };
        Ok([from_end(0)?, from_end(1)?])
    }
}
