//! The drop-tail queue that the papers use as their baseline.

use std::collections::VecDeque;

use super::{Discards, FIFO_LIMIT, Queued};
use crate::{Destination, DropReason};

pub(crate) struct Fifo<P> {
    lanes: Vec<VecDeque<Queued<P>>>,
    limit: usize,
}

impl<P> Fifo<P> {
    pub fn new(lanes: usize, limit: Option<usize>) -> Self {
        Self {
            lanes: (0..lanes).map(|_| VecDeque::new()).collect(),
            limit: limit.unwrap_or(FIFO_LIMIT),
        }
    }

    pub fn push(&mut self, lane: usize, queued: Queued<P>, discards: &mut Discards<P>) {
        if self.lanes[lane].len() < self.limit {
            self.lanes[lane].push_back(queued);
        } else {
            discards.push((queued.frame, DropReason::Overflow));
        }
    }

    pub fn next_station(&self, lane: usize) -> Option<Destination> {
        self.lanes[lane].front().map(|queued| queued.frame.to)
    }

    /// The oldest frame for `to`. Only an aggregate reaches past the head.
    pub fn pop(&mut self, lane: usize, to: Destination) -> Option<Queued<P>> {
        let position = self.lanes[lane]
            .iter()
            .position(|queued| queued.frame.to == to)?;
        self.lanes[lane].remove(position)
    }

    pub fn backlog(&self, lane: usize, to: Destination) -> (usize, u64) {
        let waiting = self.lanes[lane]
            .iter()
            .filter(|queued| queued.frame.to == to);
        waiting.fold((0, 0), |(frames, bytes), queued| {
            (frames + 1, bytes + u64::from(queued.frame.bytes))
        })
    }
}
