//! Who hears whom.

use crate::{Error, Nanos, NodeId, Phy, Rate};

/// The most nodes that one [`Air`](crate::Air) holds.
pub const MAX_NODES: usize = 1000;
/// The strength, in dB over the noise, of a link that names none.
pub const NOMINAL_SNR_DB: f64 = 40.0;
/// A signal that is 2 dB too weak for the slowest OFDM rate.
pub const FAINT_SNR_DB: f64 = 2.0;

/// The radios on one channel. Pairs in neither `links` nor `senses` are hidden from each other.
#[derive(Debug, Clone)]
pub struct Topology {
    /// The physical layer.
    pub phy: Phy,
    /// Start every radio with an RTS threshold of 0, which protects every unicast data frame.
    pub rts: bool,
    /// EDCA with four access categories, as 802.11s uses. Otherwise plain DCF with one queue.
    pub qos: bool,
    /// Each node's radio.
    pub nodes: Vec<NodeConfig>,
    /// `(from, to, link)`: `to` decodes `from`. Acknowledgements need the opposite entry too.
    pub links: Vec<(NodeId, NodeId, Link)>,
    /// Pairs that defer to and disturb each other but cannot decode.
    pub senses: Vec<(NodeId, NodeId)>,
    /// How strong those pairs are at each other, in dB over the noise. It starts 2 dB below
    /// [`NOMINAL_SNR_DB`]. Beside links that name their strength, [`FAINT_SNR_DB`] fits better.
    pub sense_snr_db: f64,
}

impl Topology {
    /// `nodes` radios with `fifo` queues that hear nothing yet. No RTS; QoS only for [`Phy::N`].
    pub fn new(phy: Phy, nodes: usize) -> Self {
        Self {
            phy,
            rts: false,
            qos: phy == Phy::N,
            nodes: vec![NodeConfig::default(); nodes],
            links: Vec::new(),
            senses: Vec::new(),
            sense_snr_db: NOMINAL_SNR_DB - 2.0,
        }
    }

    /// Adds `link` in both directions.
    pub fn connect(&mut self, a: NodeId, b: NodeId, link: Link) {
        self.links.extend([(a, b, link), (b, a, link)]);
    }
}

/// One radio's settings.
#[derive(Debug, Clone, Copy, Default)]
pub struct NodeConfig {
    /// How frames wait for the air.
    pub queue: RadioQueue,
    /// The most waiting frames, in place of the queue's own limit.
    pub queue_limit: Option<usize>,
    /// What lies below a [`RadioQueue::Stock`] queue.
    pub driver_queue: DriverQueue,
    /// After a lost block acknowledgement, send the whole aggregate again, as ath9k does.
    /// Otherwise the radio first asks which frames have arrived.
    pub repeats_aggregates: bool,
    /// Charge a station only for what is sent to it, as with a driver that reports no received airtime.
    pub ignores_received_airtime: bool,
    /// Report frames meant for others as [`Event::Overheard`](crate::Event::Overheard).
    pub monitor: bool,
}

/// The queue inside a radio.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum RadioQueue {
    /// Drop-tail with 50 frames. With QoS, each access category has its own.
    #[default]
    Fifo,
    /// mac80211's: fq_codel for each station and category, under an airtime-fair scheduler.
    Stock,
}

/// How much a driver takes from mac80211 ahead of the air. Those frames are beyond the reach of fq_codel.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum DriverQueue {
    /// Nothing: a frame leaves mac80211 when the radio has won the air.
    #[default]
    None,
    /// As ath9k: two aggregates or eight plain frames in each access category.
    TwoAggregates,
    /// As ath10k and mt76: airtime queue limits of 12 ms for each station and category, or 5 ms
    /// once the radio holds 24 ms.
    Aql,
    /// As ath11k: everything. Stations still take turns, but there are no flows and no CoDel.
    Firmware,
}

/// One direction of a link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    /// The rate of data frames that bring no chain of their own.
    pub rate: Rate,
    /// The chance, 0 to 1, that one attempt at a data frame fails at any rate.
    pub loss: f64,
    /// The signal's strength, which decides overlaps, and adds loss that depends on rate and length:
    /// see [`Rate::frame_loss`]. Without it the strength is [`NOMINAL_SNR_DB`], and noise does no harm.
    pub snr_db: Option<f64>,
    /// Let minstrel pick the rate, starting at `rate` and with its channel width.
    pub adaptive: bool,
}

impl Link {
    /// A link that loses nothing to noise and stays at `rate`.
    pub fn fixed(rate: Rate) -> Self {
        Self {
            rate,
            loss: 0.0,
            snr_db: None,
            adaptive: false,
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        if !(0.0..=1.0).contains(&self.loss) {
            return Err(Error::new(format!(
                "a link's loss is {}; give a chance from 0 to 1",
                self.loss
            )));
        }
        if self.snr_db.is_some_and(|snr| !snr.is_finite()) {
            return Err(Error::new(
                "a link's SNR is not a finite number; give it in dB",
            ));
        }
        Ok(())
    }

    /// The chance that noise ruins one data frame.
    pub(crate) fn data_loss(&self, rate: Rate, bytes: u32) -> f64 {
        match self.snr_db {
            Some(snr) => 1.0 - (1.0 - self.loss) * (1.0 - rate.frame_loss(snr, bytes)),
            None => self.loss,
        }
    }
}

/// A transmitter outside the mesh that does not listen first. It holds the carrier busy and ruins what it overlaps.
#[derive(Debug, Clone, PartialEq)]
pub struct Interferer {
    /// The nodes it reaches.
    pub heard_by: Vec<NodeId>,
    /// The length of one burst. The gaps are random.
    pub burst: Nanos,
    /// The share of time it is on, 0 to 1.
    pub duty: f64,
}
