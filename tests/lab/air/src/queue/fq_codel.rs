//! The fq_codel that mac80211 keeps for each station and traffic class.

use std::collections::{BTreeMap, VecDeque};

use super::{Discards, Queued};
use crate::{Codel, CodelParams, DropReason, Nanos, Verdict};

const BUCKETS: u32 = 4096;
const QUANTUM_BYTES: i64 = 300;
/// An overflow takes half of the fattest flow, up to this many frames.
const MOST_SHED_AT_ONCE: usize = 32;

struct Flow<P> {
    frames: VecDeque<Queued<P>>,
    bytes: u64,
    deficit: i64,
    scheduled: bool,
    codel: Codel,
}

/// How much a queue holds.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub frames: usize,
    pub bytes: u64,
    /// Kernel memory, which is what mac80211's limit counts.
    pub memory: u64,
}

pub(super) struct FqCodel<P> {
    /// The index in `flows` of each hash bucket in use.
    buckets: BTreeMap<u32, usize>,
    flows: Vec<Flow<P>>,
    new_flows: VecDeque<usize>,
    old_flows: VecDeque<usize>,
    pub load: Load,
}

impl<P> FqCodel<P> {
    pub fn new() -> Self {
        Self {
            buckets: BTreeMap::new(),
            flows: Vec::new(),
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
            load: Load::default(),
        }
    }

    pub fn push(&mut self, queued: Queued<P>) {
        let index = *self
            .buckets
            .entry(queued.frame.flow_hash % BUCKETS)
            .or_insert_with(|| {
                let codel = Codel::default();
                self.flows.push(Flow {
                    frames: VecDeque::new(),
                    bytes: 0,
                    deficit: 0,
                    scheduled: false,
                    codel,
                });
                self.flows.len() - 1
            });
        let flow = &mut self.flows[index];
        if !flow.scheduled {
            flow.scheduled = true;
            flow.deficit = QUANTUM_BYTES;
            self.new_flows.push_back(index);
        }
        flow.bytes += u64::from(queued.frame.bytes);
        self.load.frames += 1;
        self.load.bytes += u64::from(queued.frame.bytes);
        self.load.memory += socket_buffer_size(queued.frame.bytes);
        flow.frames.push_back(queued);
    }

    pub fn pop(
        &mut self,
        now: Nanos,
        use_codel: bool,
        discards: &mut Discards<P>,
    ) -> Option<Queued<P>> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let index = *self.new_flows.front().or(self.old_flows.front())?;
            let has_credit = self.flows[index].deficit > 0;
            let head = match (has_credit, use_codel) {
                (false, _) => None,
                (true, false) => self.take_head(index),
                (true, true) => self.pop_through_codel(now, index, discards),
            };
            if let Some(queued) = head {
                self.flows[index].deficit -= i64::from(queued.frame.bytes);
                return Some(queued);
            }
            if is_new {
                &mut self.new_flows
            } else {
                &mut self.old_flows
            }
            .pop_front();
            if !has_credit {
                self.flows[index].deficit += QUANTUM_BYTES;
                self.old_flows.push_back(index);
            } else if is_new && !self.old_flows.is_empty() {
                // One turn among the old flows keeps a flow from staying new for ever.
                self.old_flows.push_back(index);
            } else {
                self.flows[index].scheduled = false;
            }
        }
    }

    /// The bytes and index of the flow with the largest backlog.
    pub fn fattest(&self) -> Option<(u64, usize)> {
        let scheduled = self.new_flows.iter().chain(&self.old_flows);
        scheduled
            .filter(|&&index| !self.flows[index].frames.is_empty())
            .map(|&index| (self.flows[index].bytes, index))
            .max()
    }

    /// Drops from the head of a flow to make room.
    pub fn shed(&mut self, index: usize, discards: &mut Discards<P>) {
        for _ in 0..(self.flows[index].frames.len() / 2).clamp(1, MOST_SHED_AT_ONCE) {
            discards.extend(
                self.take_head(index)
                    .map(|queued| (queued.frame, DropReason::Overflow)),
            );
        }
    }

    fn pop_through_codel(
        &mut self,
        now: Nanos,
        index: usize,
        discards: &mut Discards<P>,
    ) -> Option<Queued<P>> {
        while let Some(mut queued) = self.take_head(index) {
            let flow = &mut self.flows[index];
            let backlogged = !flow.frames.is_empty();
            if flow.codel.judge(
                CodelParams::MAC80211,
                now,
                now - queued.enqueued_at,
                backlogged,
            ) == Verdict::Pass
            {
                return Some(queued);
            }
            if queued.frame.ecn_capable {
                queued.ce_marked = true;
                return Some(queued);
            }
            discards.push((queued.frame, DropReason::Codel));
        }
        self.flows[index].codel.on_empty();
        None
    }

    fn take_head(&mut self, index: usize) -> Option<Queued<P>> {
        let flow = &mut self.flows[index];
        let queued = flow.frames.pop_front()?;
        flow.bytes -= u64::from(queued.frame.bytes);
        self.load.frames -= 1;
        self.load.bytes -= u64::from(queued.frame.bytes);
        self.load.memory -= socket_buffer_size(queued.frame.bytes);
        Some(queued)
    }
}

/// Linux's `truesize`: the data with headroom and shared info in a power-of-two block, and the `sk_buff`.
fn socket_buffer_size(bytes: u32) -> u64 {
    (u64::from(bytes) + 384).next_power_of_two() + 256
}
