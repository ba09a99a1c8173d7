//! The medium's public face.
#![allow(unused, reason = "the MAC behind these signatures lands next")]

use crate::*;

/// Radios that share one channel. `P` is the caller's payload.
pub struct Air<P>(Vec<P>);

impl<P: Clone> Air<P> {
    /// Builds the medium at time 0.
    pub fn new(topology: &Topology, seed: u64) -> Result<Self, Error> {
        Err(Error::new("the MAC is not built yet"))
    }
    /// Hands a frame to its sender's radio. A drop is reported by the next [`Air::advance`].
    pub fn enqueue(&mut self, now: Nanos, frame: Frame<P>) {}
    /// When [`Air::advance`] next has work. Ask again after every call that changes the air.
    pub fn next_event_time(&self) -> Option<Nanos> {
        None
    }
    /// Runs until `now` and appends what happened to `events`, oldest first.
    pub fn advance(&mut self, now: Nanos, events: &mut Vec<Event<P>>) {}
    /// Frames in a node's radio, those being sent included.
    pub fn queue_len(&self, node: NodeId) -> usize {
        0
    }
    /// Frames and bytes that wait at `node` for `to`, as nl80211's TXQ statistics count them.
    pub fn backlog(&self, node: NodeId, to: NodeId) -> (usize, u64) {
        (0, 0)
    }
    /// A node's counters.
    pub fn node_stats(&self, node: NodeId) -> NodeStats {
        NodeStats::default()
    }
    /// The counters of one direction of a link.
    pub fn link_stats(&self, from: NodeId, to: NodeId) -> LinkStats {
        LinkStats::default()
    }
    /// The rate `from` now prefers for `to`. `None` while there is no link.
    pub fn link_rate(&self, from: NodeId, to: NodeId) -> Option<Rate> {
        None
    }
    /// Makes, changes or (with `None`) breaks one direction of a link.
    pub fn set_link(
        &mut self,
        now: Nanos,
        from: NodeId,
        to: NodeId,
        link: Option<Link>,
    ) -> Result<(), Error> {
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
        Ok(())
    }
    /// Replaces the CWmin of a node's best-effort traffic, or (with `None`) restores it.
    pub fn set_cw_min(&mut self, now: Nanos, node: NodeId, cw_min: Option<u32>) {}
    /// Starts an interferer and returns its index.
    pub fn add_interferer(&mut self, now: Nanos, interferer: Interferer) -> Result<usize, Error> {
        Ok(0)
    }
    /// Changes the share of time an interferer is on. 0 silences it.
    pub fn set_interferer_duty(
        &mut self,
        now: Nanos,
        index: usize,
        duty: f64,
    ) -> Result<(), Error> {
        Ok(())
    }
}
