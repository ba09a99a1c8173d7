//! Things to do, in order of time. Ties go to whatever was added first.

use meshpace_air::Nanos;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub struct Agenda<T> {
    /// Time, order of adding, and index into `items`: small keys keep the heap quick.
    heap: BinaryHeap<Reverse<(Nanos, u64, usize)>>,
    items: Vec<Option<T>>,
    free: Vec<usize>,
    added: u64,
}

impl<T> Agenda<T> {
    pub fn new() -> Self {
        Self {
            heap: BinaryHeap::new(),
            items: Vec::new(),
            free: Vec::new(),
            added: 0,
        }
    }

    pub fn add(&mut self, at: Nanos, item: T) {
        let index = self.free.pop().unwrap_or_else(|| {
            self.items.push(None);
            self.items.len() - 1
        });
        self.items[index] = Some(item);
        self.added += 1;
        self.heap.push(Reverse((at, self.added, index)));
    }

    pub fn next_time(&self) -> Option<Nanos> {
        self.heap.peek().map(|&Reverse((at, ..))| at)
    }

    pub fn pop(&mut self) -> Option<T> {
        let Reverse((.., index)) = self.heap.pop()?;
        self.free.push(index);
        self.items[index].take()
    }
}

/// A timer that is often moved. Moving it later costs nothing: it rings early, and is set again.
#[derive(Debug, Default)]
pub struct Alarm(Option<Nanos>);

impl Alarm {
    /// Puts `item` on the agenda unless the alarm already rings by `deadline`.
    pub fn set<T>(&mut self, now: Nanos, deadline: Option<Nanos>, agenda: &mut Agenda<T>, item: T) {
        let Some(at) = deadline.map(|deadline| deadline.max(now)) else {
            return;
        };
        if self.0.is_none_or(|set| at < set) {
            self.0 = Some(at);
            agenda.add(at, item);
        }
    }

    /// Whether an item taken from the agenda at `now` is the alarm's current one.
    pub fn rings(&mut self, now: Nanos) -> bool {
        self.0.take_if(|set| *set == now).is_some()
    }
}
