//! The medium's public face: it checks input, and keeps the MAC's clock in step with the caller's.

use crate::mac::Mac;
use crate::queue::drop_event;
use crate::{
    Destination, DropReason, Error, Event, Frame, Interferer, Link, LinkStats, MAX_NODES,
    MICROSECOND, Nanos, NodeId, NodeStats, Rate, Topology,
};

/// No PHY here carries a longer frame.
const MAX_FRAME_BYTES: u32 = 65_535;

/// Radios that share one channel. `P` is the caller's payload.
///
/// Every call that takes `now` first runs the medium up to that time. An earlier `now` means the latest one seen.
pub struct Air<P> {
    mac: Mac<P>,
}

impl<P: Clone> Air<P> {
    /// Builds the medium at time 0.
    pub fn new(topology: &Topology, seed: u64) -> Result<Self, Error> {
        let nodes = topology.nodes.len();
        if nodes > MAX_NODES {
            return Err(Error::new(format!(
                "{nodes} radios are too many; the air model takes up to {MAX_NODES}"
            )));
        }
        if !topology.sense_snr_db.is_finite() {
            return Err(Error::new(
                "the strength of sensed signals is not a finite number; give it in dB",
            ));
        }
        let mut air = Self {
            mac: Mac::new(topology, seed),
        };
        for &(from, to, link) in &topology.links {
            air.set_link(0, from, to, Some(link))?;
        }
        for &(a, b) in &topology.senses {
            air.set_sense(0, a, b, true)?;
        }
        Ok(air)
    }

    /// Hands a frame to its sender's radio. A drop is reported by the next [`Air::advance`].
    pub fn enqueue(&mut self, now: Nanos, frame: Frame<P>) {
        self.mac.run_until(now);
        let nodes_exist = match frame.to {
            Destination::Node(to) => self.check_pair(frame.from, to),
            Destination::Broadcast => self.check_node(frame.from),
        };
        if nodes_exist.is_err() {
            self.mac
                .events
                .push(drop_event(self.mac.now, frame, DropReason::NoSuchNode));
        } else if frame.bytes > MAX_FRAME_BYTES {
            self.mac
                .events
                .push(drop_event(self.mac.now, frame, DropReason::Overflow));
        } else {
            self.mac.enqueue(frame);
            self.mac.timers.refresh();
        }
    }

    /// When [`Air::advance`] next has work. Ask again after every call that changes the air.
    pub fn next_event_time(&self) -> Option<Nanos> {
        if self.mac.events.is_empty() {
            self.mac.timers.earliest().map(|(at, _)| at)
        } else {
            Some(self.mac.now)
        }
    }

    /// Runs until `now` and appends what happened to `events`, oldest first.
    pub fn advance(&mut self, now: Nanos, events: &mut Vec<Event<P>>) {
        self.mac.run_until(now);
        events.append(&mut self.mac.events);
    }

    /// Frames in a node's radio, those being sent included.
    pub fn queue_len(&self, node: NodeId) -> usize {
        self.mac.radios.get(node).map_or(0, |radio| radio.frames())
    }

    /// Frames and bytes that wait at `node` for `to`, as nl80211's TXQ statistics count them.
    pub fn backlog(&self, node: NodeId, to: NodeId) -> (usize, u64) {
        self.mac
            .radios
            .get(node)
            .map_or((0, 0), |radio| radio.backlog(Destination::Node(to)))
    }

    /// Frames and bytes for `to` that lie below mac80211's queue at `node`, those being sent included.
    pub fn driver_backlog(&self, node: NodeId, to: NodeId) -> (usize, u64) {
        let radio = self.mac.radios.get(node);
        radio.map_or((0, 0), |radio| radio.driver_backlog(Destination::Node(to)))
    }

    /// A node's counters.
    pub fn node_stats(&self, node: NodeId) -> NodeStats {
        let radio = self.mac.radios.get(node);
        radio
            .map(|radio| NodeStats {
                busy_time: radio.carrier.busy_time(self.mac.now),
                ..radio.stats
            })
            .unwrap_or_default()
    }

    /// The counters of one direction of a link.
    pub fn link_stats(&self, from: NodeId, to: NodeId) -> LinkStats {
        self.mac
            .links
            .pair(from, to)
            .map(|pair| pair.stats)
            .unwrap_or_default()
    }

    /// The rate `from` now prefers for `to`. `None` while there is no link.
    pub fn link_rate(&self, from: NodeId, to: NodeId) -> Option<Rate> {
        let pair = self.mac.links.pair(from, to)?;
        Some(
            pair.minstrel
                .as_ref()
                .map_or(pair.link?.rate, |minstrel| minstrel.best_rate()),
        )
    }

    /// Makes, changes or (with `None`) breaks one direction of a link. A frame already on the air is not affected.
    pub fn set_link(
        &mut self,
        now: Nanos,
        from: NodeId,
        to: NodeId,
        link: Option<Link>,
    ) -> Result<(), Error> {
        self.check_pair(from, to)?;
        link.as_ref().map_or(Ok(()), Link::check)?;
        self.mac.run_until(now);
        self.mac.links.set_link(self.mac.phy, from, to, link);
        Ok(())
    }

    /// Sets whether two nodes sense each other when they have no link.
    pub fn set_sense(
        &mut self,
        now: Nanos,
        a: NodeId,
        b: NodeId,
        senses: bool,
    ) -> Result<(), Error> {
        self.check_pair(a, b)?;
        self.mac.run_until(now);
        self.mac.links.set_sense(a, b, senses);
        Ok(())
    }

    /// Replaces the CWmin of a node's best-effort traffic, or (with `None`) restores it. At most 32,767.
    pub fn set_cw_min(&mut self, now: Nanos, node: NodeId, cw_min: Option<u32>) {
        self.mac.run_until(now);
        if self.check_node(node).is_ok() {
            self.mac.set_cw_min(node, cw_min);
        }
    }

    /// Opens or closes a node's monitor: see [`NodeConfig::monitor`](crate::NodeConfig::monitor).
    pub fn set_monitor(&mut self, now: Nanos, node: NodeId, is_open: bool) {
        self.mac.run_until(now);
        if let Some(radio) = self.mac.radios.get_mut(node) {
            radio.monitor = is_open;
        }
    }

    /// The length in bytes above which a node sends RTS first. `None` if it has no threshold.
    pub fn rts_threshold(&self, node: NodeId) -> Option<u32> {
        self.mac.radios.get(node)?.rts_threshold
    }

    /// Sets a node's RTS threshold, or (with `None`) turns it off. An aggregate counts as a whole.
    pub fn set_rts_threshold(&mut self, now: Nanos, node: NodeId, bytes: Option<u32>) {
        self.mac.run_until(now);
        if let Some(radio) = self.mac.radios.get_mut(node) {
            radio.rts_threshold = bytes;
        }
    }

    /// Starts an interferer and returns its index.
    pub fn add_interferer(&mut self, now: Nanos, interferer: Interferer) -> Result<usize, Error> {
        interferer
            .heard_by
            .iter()
            .try_for_each(|&node| self.check_node(node))?;
        check_duty(interferer.duty)?;
        if interferer.burst < MICROSECOND {
            return Err(Error::new(
                "an interferer's burst is too short; give at least a microsecond",
            ));
        }
        self.mac.run_until(now);
        self.mac.add_interferer(interferer);
        self.mac.timers.refresh();
        Ok(self.mac.interferers() - 1)
    }

    /// Changes the share of time an interferer is on. 0 silences it.
    pub fn set_interferer_duty(
        &mut self,
        now: Nanos,
        index: usize,
        duty: f64,
    ) -> Result<(), Error> {
        check_duty(duty)?;
        if index >= self.mac.interferers() {
            return Err(Error::new(format!(
                "there is no interferer {index}; use an index from add_interferer"
            )));
        }
        self.mac.run_until(now);
        self.mac.set_interferer_duty(index, duty);
        self.mac.timers.refresh();
        Ok(())
    }

    fn check_node(&self, node: NodeId) -> Result<(), Error> {
        let nodes = self.mac.radios.len();
        if node >= nodes {
            return Err(Error::new(format!(
                "there is no node {node}; the {nodes} nodes are numbered from 0"
            )));
        }
        Ok(())
    }

    fn check_pair(&self, a: NodeId, b: NodeId) -> Result<(), Error> {
        self.check_node(a)?;
        self.check_node(b)?;
        if a == b {
            return Err(Error::new(format!(
                "node {a} is paired with itself; name two different nodes"
            )));
        }
        Ok(())
    }
}

fn check_duty(duty: f64) -> Result<(), Error> {
    if !(0.0..=1.0).contains(&duty) {
        return Err(Error::new(format!(
            "an interferer's duty is {duty}; give a share from 0 to 1"
        )));
    }
    Ok(())
}
