//! Where frames wait inside a radio.

mod fifo;
mod fq_codel;
mod station;
mod stock;

use crate::{Destination, DropReason, Dropped, Event, Frame, Nanos, NodeConfig, RadioQueue};

pub(crate) const FIFO_LIMIT: usize = 50;

/// A frame in a queue.
pub(crate) struct Queued<P> {
    pub frame: Frame<P>,
    pub enqueued_at: Nanos,
    pub ce_marked: bool,
    /// The airtime expected of it when a driver took it ahead of the air, or else 0.
    pub expected: Nanos,
}

/// Frames that a queue gave up, for the caller to report.
pub(crate) type Discards<P> = Vec<(Frame<P>, DropReason)>;

pub(crate) fn drop_event<P>(at: Nanos, frame: Frame<P>, reason: DropReason) -> Event<P> {
    Event::Dropped(Dropped {
        at,
        from: frame.from,
        to: frame.to,
        reason,
        payload: frame.payload,
    })
}

/// A radio's queue. A lane is one access category, or the only queue of plain DCF.
pub(crate) enum Queue<P> {
    Fifo(fifo::Fifo<P>),
    Stock(stock::Stock<P>),
}

impl<P> Queue<P> {
    pub fn new(config: &NodeConfig, lanes: usize) -> Self {
        match config.queue {
            RadioQueue::Fifo => Self::Fifo(fifo::Fifo::new(lanes, config.queue_limit)),
            RadioQueue::Stock => Self::Stock(stock::Stock::new(lanes, config)),
        }
    }

    pub fn push(&mut self, lane: usize, queued: Queued<P>, discards: &mut Discards<P>) {
        match self {
            Self::Fifo(fifo) => fifo.push(lane, queued, discards),
            Self::Stock(stock) => stock.push(lane, queued, discards),
        }
    }

    /// Whose turn it is.
    pub fn next_station(&mut self, now: Nanos, lane: usize) -> Option<Destination> {
        match self {
            Self::Fifo(fifo) => fifo.next_station(lane),
            Self::Stock(stock) => stock.next_station(now, lane),
        }
    }

    pub fn pop(
        &mut self,
        now: Nanos,
        lane: usize,
        to: Destination,
        discards: &mut Discards<P>,
    ) -> Option<Queued<P>> {
        match self {
            Self::Fifo(fifo) => fifo.pop(lane, to),
            Self::Stock(stock) => stock.pop(now, lane, to, discards),
        }
    }

    /// Counts air that was spent on a station, in either direction.
    pub fn charge(&mut self, now: Nanos, lane: usize, station: Destination, airtime: Nanos) {
        if let Self::Stock(stock) = self {
            stock.charge(now, lane, station, airtime);
        }
    }

    /// Adds to the airtime that AQL counts for a station, or takes from it.
    pub fn add_pending(&mut self, lane: usize, station: Destination, airtime: i64) {
        if let Self::Stock(stock) = self {
            stock.add_pending(lane, station, airtime);
        }
    }

    /// Frames and bytes that wait for a station.
    pub fn backlog(&self, lane: usize, to: Destination) -> (usize, u64) {
        match self {
            Self::Fifo(fifo) => fifo.backlog(lane, to),
            Self::Stock(stock) => stock.backlog(lane, to),
        }
    }
}
