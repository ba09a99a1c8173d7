//! One direction of a wired link.

use std::collections::VecDeque;

use crate::Nanos;

/// A drop-tail queue in front of a line with a rate and a delay.
#[derive(Debug, Clone)]
pub struct Wire<P> {
    mbps: f64,
    delay: Nanos,
    limit: usize,
    /// When each packet that is not yet wholly on the line will be.
    departures: VecDeque<Nanos>,
    arrivals: VecDeque<(Nanos, P)>,
}

impl<P> Wire<P> {
    /// A line of `mbps` with a one-way `delay`, whose queue holds `limit` packets.
    pub fn new(mbps: f64, delay: Nanos, limit: usize) -> Self {
        Self {
            mbps,
            delay,
            limit,
            departures: VecDeque::new(),
            arrivals: VecDeque::new(),
        }
    }

    /// Changes the rate for packets enqueued from now on. A rate of 0 cuts the line.
    pub fn set_mbps(&mut self, mbps: f64) {
        self.mbps = mbps;
    }

    /// Queues a packet, or hands it back if the queue is full or the line is cut.
    pub fn enqueue(&mut self, now: Nanos, bytes: u32, payload: P) -> Result<(), P> {
        while self
            .departures
            .pop_front_if(|departure| *departure <= now)
            .is_some()
        {}
        let connected = self.mbps > 0.0;
        if !connected || self.departures.len() >= self.limit {
            return Err(payload);
        }
        let start = self.departures.back().copied().unwrap_or(now);
        let departure =
            start.saturating_add((f64::from(bytes) * 8000.0 / self.mbps).round() as Nanos);
        self.departures.push_back(departure);
        self.arrivals
            .push_back((departure.saturating_add(self.delay), payload));
        Ok(())
    }

    /// When the next packet reaches the far end.
    pub fn next_event_time(&self) -> Option<Nanos> {
        self.arrivals.front().map(|(arrival, _)| *arrival)
    }

    /// Takes the next packet that has reached the far end by `now`.
    pub fn receive(&mut self, now: Nanos) -> Option<P> {
        self.arrivals
            .pop_front_if(|(arrival, _)| *arrival <= now)
            .map(|(_, payload)| payload)
    }

    /// Packets that are waiting or being sent at `now`.
    pub fn queue_len(&self, now: Nanos) -> usize {
        self.departures.len()
            - self
                .departures
                .partition_point(|&departure| departure <= now)
    }
}
