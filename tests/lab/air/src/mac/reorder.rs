//! The receiver's buffer that puts the frames of aggregates back in order.

use std::collections::VecDeque;

use crate::{Event, Nanos, Reception};

enum Slot<P> {
    Missing,
    Arrived(Reception<P>),
    Abandoned,
}

pub(super) struct Reorder<P> {
    first: u64,
    /// One for each sequence number issued from `first` on.
    slots: VecDeque<Slot<P>>,
}

impl<P> Default for Reorder<P> {
    fn default() -> Self {
        Self {
            first: 0,
            slots: VecDeque::new(),
        }
    }
}

impl<P> Reorder<P> {
    pub fn issue_sequence(&mut self) -> u64 {
        self.slots.push_back(Slot::Missing);
        self.first + self.slots.len() as u64 - 1
    }

    /// Settles a sequence number, once: with its frame, or with `None` when the sender gives up.
    /// Releases every frame that no longer waits for an earlier one.
    pub fn settle(
        &mut self,
        now: Nanos,
        sequence: u64,
        frame: Option<Reception<P>>,
        events: &mut Vec<Event<P>>,
    ) {
        self.slots[(sequence - self.first) as usize] = frame.map_or(Slot::Abandoned, Slot::Arrived);
        while let Some(slot) = self
            .slots
            .pop_front_if(|slot| !matches!(slot, Slot::Missing))
        {
            self.first += 1;
            if let Slot::Arrived(reception) = slot {
                events.push(Event::Received(Reception {
                    at: now,
                    ..reception
                }));
            }
        }
    }
}
