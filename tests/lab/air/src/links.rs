//! The state of every ordered pair of nodes, and who hears each transmitter.

use std::sync::Arc;

use crate::minstrel::Minstrel;
use crate::sensitivity::ratio;
use crate::{Destination, Link, LinkStats, NOMINAL_SNR_DB, NodeId, Phy, Rate};

/// One direction between two nodes.
#[derive(Default)]
pub(crate) struct Pair {
    pub link: Option<Link>,
    /// Outlives the link: a sender does not know that its neighbour has gone.
    pub last_rate: Option<Rate>,
    pub minstrel: Option<Minstrel>,
    pub senses: bool,
    pub stats: LinkStats,
    /// The part of `stats.exchange_retries` that no transmit status has carried yet.
    pub unreported_retries: u32,
}

/// A node that a transmitter reaches.
#[derive(Clone, Copy)]
pub(crate) struct Listener {
    pub node: NodeId,
    /// `None` if it only senses the carrier.
    pub link: Option<Link>,
    /// The transmitter's signal there, as a multiple of the noise.
    pub power: f64,
}

pub(crate) struct Links {
    nodes: usize,
    sense_snr_db: f64,
    /// Row-major by transmitter. Most pairs of a large mesh are never used.
    pairs: Vec<Option<Box<Pair>>>,
    /// Shared with transmissions in progress, which end at the nodes where they began.
    listeners: Vec<Option<Arc<[Listener]>>>,
}

impl Links {
    pub fn new(nodes: usize, sense_snr_db: f64) -> Self {
        Self {
            nodes,
            sense_snr_db,
            pairs: (0..nodes * nodes).map(|_| None).collect(),
            listeners: vec![None; nodes],
        }
    }

    pub fn pair(&self, from: NodeId, to: NodeId) -> Option<&Pair> {
        (from < self.nodes && to < self.nodes)
            .then(|| self.pairs[from * self.nodes + to].as_deref())?
    }

    pub fn pair_mut(&mut self, from: NodeId, to: NodeId) -> &mut Pair {
        self.pairs[from * self.nodes + to].get_or_insert_default()
    }

    /// The rate at which a frame for `to` would first be tried.
    pub fn preferred_rate(&self, phy: Phy, from: NodeId, to: Destination) -> Rate {
        let pair = match to {
            Destination::Node(to) => self.pair(from, to),
            Destination::Broadcast => None,
        };
        let chosen = |pair: &Pair| {
            pair.minstrel
                .as_ref()
                .map(Minstrel::best_rate)
                .or(pair.last_rate)
        };
        pair.and_then(chosen).unwrap_or(phy.base_rate())
    }

    pub fn set_link(&mut self, phy: Phy, from: NodeId, to: NodeId, link: Option<Link>) {
        let pair = self.pair_mut(from, to);
        pair.link = link;
        if let Some(link) = link {
            pair.last_rate = Some(link.rate);
            // A chooser keeps what it has learnt, and has to discover the change.
            let learnt = pair.minstrel.take();
            pair.minstrel = link
                .adaptive
                .then(|| learnt.unwrap_or_else(|| Minstrel::new(phy, link.rate)));
        }
        self.listeners[from] = None;
    }

    pub fn set_sense(&mut self, a: NodeId, b: NodeId, senses: bool) {
        for (from, to) in [(a, b), (b, a)] {
            self.pair_mut(from, to).senses = senses;
            self.listeners[from] = None;
        }
    }

    pub fn listeners(&mut self, from: NodeId) -> Arc<[Listener]> {
        let row = &self.pairs[from * self.nodes..][..self.nodes];
        let reached = row.iter().enumerate().filter_map(|(node, pair)| {
            let pair = pair.as_deref()?;
            let snr_db = match pair.link {
                Some(link) => link.snr_db.unwrap_or(NOMINAL_SNR_DB),
                None => pair.senses.then_some(self.sense_snr_db)?,
            };
            Some(Listener {
                node,
                link: pair.link,
                power: ratio(snr_db),
            })
        });
        Arc::clone(self.listeners[from].get_or_insert_with(|| reached.collect()))
    }
}
