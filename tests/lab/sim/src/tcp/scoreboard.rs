//! The fate of each unacknowledged segment, with RACK's loss detection (RFC 8985).

use crate::packet::Ack;
use meshpace_air::Nanos;
use std::collections::{BTreeSet, VecDeque};

#[derive(Debug, Default)]
pub struct Scoreboard {
    /// The first segment that is not cumulatively acknowledged.
    pub first: u64,
    /// From `first` on.
    segments: VecDeque<Entry>,
    /// Transmissions whose fate may be open, oldest first, as `(segment, order)`.
    in_order_sent: VecDeque<(u64, u64)>,
    /// Segments that are given up and not yet sent again.
    lost: BTreeSet<u64>,
    pub sacked: u64,
    transmissions: u64,
    /// The latest transmission known to have arrived, and its round trip.
    newest_delivered: (u64, Nanos),
    pub reordering_seen: bool,
    /// Blocks of the last ACK, which the next one mostly repeats.
    known_sacks: [(u64, u64); 3],
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    order: u64,
    sent_at: Nanos,
    retransmitted: bool,
    sacked: bool,
}

impl Scoreboard {
    /// The number of the next new segment.
    pub fn end(&self) -> u64 {
        self.first + self.outstanding()
    }

    pub fn outstanding(&self) -> u64 {
        self.segments.len() as u64
    }

    pub fn in_flight(&self) -> u64 {
        self.outstanding() - self.sacked - self.lost.len() as u64
    }

    pub fn first_lost(&self) -> Option<u64> {
        self.lost.first().copied()
    }

    pub fn on_sent(&mut self, now: Nanos, number: u64) {
        self.transmissions += 1;
        let retransmitted = number < self.end();
        let entry = Entry {
            order: self.transmissions,
            sent_at: now,
            retransmitted,
            sacked: false,
        };
        match self.segments.get_mut((number - self.first) as usize) {
            Some(old) => {
                *old = Entry {
                    sacked: old.sacked,
                    ..entry
                }
            }
            None => self.segments.push_back(entry),
        }
        self.lost.remove(&number);
        self.in_order_sent.push_back((number, self.transmissions));
    }

    /// Returns how many segments are newly known to have arrived.
    pub fn on_ack(&mut self, now: Nanos, ack: &Ack, min_rtt: Nanos) -> u64 {
        let newest_before = self.newest_delivered.0;
        let deliver = |board: &mut Self, number: u64| {
            let entry = &mut board.segments[(number - board.first) as usize];
            if std::mem::replace(&mut entry.sacked, true) {
                return 0;
            }
            board.sacked += 1;
            board.lost.remove(&number);
            board.reordering_seen |= !entry.retransmitted && entry.order < newest_before;
            // So quick an answer to a retransmission was meant for the original.
            let ambiguous =
                entry.retransmitted && (ack.echo < entry.sent_at || now - entry.sent_at < min_rtt);
            if !ambiguous && entry.order > board.newest_delivered.0 {
                board.newest_delivered = (entry.order, now - entry.sent_at);
            }
            1
        };
        let mut delivered = 0;
        while self.first < ack.next {
            delivered += deliver(self, self.first);
            self.segments.pop_front();
            self.sacked -= 1;
            self.first += 1;
        }
        for (start, end) in ack.sacks {
            let known = self.known_sacks.iter().filter(|known| known.0 == start);
            let from = known
                .map(|known| known.1)
                .fold(start.max(self.first), u64::max);
            delivered += (from..end).map(|number| deliver(self, number)).sum::<u64>();
        }
        self.known_sacks = ack.sacks;
        delivered
    }

    /// Gives up segments that later ones overtook by more than `patience`.
    /// Returns when to look again, if one is still in doubt.
    pub fn detect_losses(&mut self, now: Nanos, patience: Nanos) -> Option<Nanos> {
        let (newest, rtt) = self.newest_delivered;
        while let Some(&(number, order)) =
            self.in_order_sent.front().filter(|sent| sent.1 <= newest)
        {
            let entry = number
                .checked_sub(self.first)
                .map(|index| self.segments[index as usize]);
            if let Some(entry) = entry.filter(|entry| entry.order == order && !entry.sacked) {
                let deadline = entry.sent_at + rtt + patience;
                if deadline > now {
                    return Some(deadline);
                }
                self.lost.insert(number);
            }
            self.in_order_sent.pop_front();
        }
        None
    }

    pub fn give_up_all(&mut self) {
        let open = (self.first..)
            .zip(&self.segments)
            .filter(|(_, entry)| !entry.sacked);
        self.lost = open.map(|(number, _)| number).collect();
    }

    /// The losses were imagined: count those segments as in flight again.
    pub fn forget_losses(&mut self) {
        self.lost.clear();
    }
}
