//! mac80211's queues: an fq_codel for each station, served by deficit round robin over airtime
//! (Høiland-Jørgensen and others, "Ending the Anomaly").

use std::collections::VecDeque;

use super::fq_codel::FqCodel;
use super::{Discards, Queued};
use crate::{Destination, MICROSECOND, Nanos};

const FRAME_LIMIT: usize = 8192;
/// The limit of a radio without VHT.
const MEMORY_LIMIT: u64 = 4 << 20;
const AIRTIME_QUANTUM: i64 = 256 * MICROSECOND as i64;

struct Station<P> {
    id: Destination,
    queue: FqCodel<P>,
    deficit: i64,
}

struct Lane<P> {
    stations: Vec<Station<P>>,
    /// Indices of the stations that have frames, in serving order.
    rotation: VecDeque<usize>,
}

impl<P> Lane<P> {
    fn find(&self, id: Destination) -> Option<usize> {
        self.stations.iter().position(|station| station.id == id)
    }

    fn find_or_add(&mut self, id: Destination) -> usize {
        self.find(id).unwrap_or_else(|| {
            self.stations.push(Station {
                id,
                queue: FqCodel::new(),
                deficit: AIRTIME_QUANTUM,
            });
            self.stations.len() - 1
        })
    }

    fn retire_if_empty(&mut self, index: usize) {
        if self.stations[index].queue.load.frames == 0 {
            self.rotation.retain(|&other| other != index);
        }
    }
}

pub(crate) struct Stock<P> {
    lanes: Vec<Lane<P>>,
    frame_limit: usize,
}

impl<P> Stock<P> {
    pub fn new(lanes: usize, limit: Option<usize>) -> Self {
        let lanes = (0..lanes)
            .map(|_| Lane {
                stations: Vec::new(),
                rotation: VecDeque::new(),
            })
            .collect();
        Self {
            lanes,
            frame_limit: limit.unwrap_or(FRAME_LIMIT),
        }
    }

    pub fn push(&mut self, lane: usize, queued: Queued<P>, discards: &mut Discards<P>) {
        let lane = &mut self.lanes[lane];
        let index = lane.find_or_add(queued.frame.to);
        if lane.stations[index].queue.load.frames == 0 {
            // A station that wakes goes first, and moves back only if it is in debt.
            lane.rotation.push_front(index);
        }
        lane.stations[index].queue.push(queued);
        while self.is_over_limit() {
            self.shed_fattest_flow(discards);
        }
    }

    pub fn next_station(&mut self, lane: usize) -> Option<Destination> {
        let Lane { stations, rotation } = &mut self.lanes[lane];
        // Whole rounds in which every station stays in debt are taken in one step.
        let least_debt = rotation
            .iter()
            .map(|&index| -stations[index].deficit)
            .min()?;
        let credit = least_debt.max(0) / AIRTIME_QUANTUM * AIRTIME_QUANTUM;
        rotation
            .iter()
            .for_each(|&index| stations[index].deficit += credit);
        loop {
            let station = &mut stations[rotation[0]];
            if station.deficit >= 0 {
                return Some(station.id);
            }
            station.deficit += AIRTIME_QUANTUM;
            rotation.rotate_left(1);
        }
    }

    pub fn pop(
        &mut self,
        now: Nanos,
        lane: usize,
        to: Destination,
        discards: &mut Discards<P>,
    ) -> Option<Queued<P>> {
        let lane = &mut self.lanes[lane];
        let index = lane.find(to)?;
        let queued = lane.stations[index].queue.pop(now, discards);
        lane.retire_if_empty(index);
        queued
    }

    pub fn charge(&mut self, lane: usize, station: Destination, airtime: Nanos) {
        let lane = &mut self.lanes[lane];
        let index = lane.find_or_add(station);
        lane.stations[index].deficit -= airtime as i64;
    }

    pub fn backlog(&self, lane: usize, to: Destination) -> (usize, u64) {
        let lane = &self.lanes[lane];
        let load = lane
            .find(to)
            .map(|index| lane.stations[index].queue.load)
            .unwrap_or_default();
        (load.frames, load.bytes)
    }

    /// The lane, index and queue of every station that has frames.
    fn busy_stations(&self) -> impl Iterator<Item = (usize, usize, &FqCodel<P>)> {
        self.lanes.iter().enumerate().flat_map(|(number, lane)| {
            lane.rotation
                .iter()
                .map(move |&index| (number, index, &lane.stations[index].queue))
        })
    }

    fn is_over_limit(&self) -> bool {
        let (frames, memory) =
            self.busy_stations()
                .fold((0, 0), |(frames, memory), (_, _, queue)| {
                    (frames + queue.load.frames, memory + queue.load.memory)
                });
        frames > self.frame_limit || memory > MEMORY_LIMIT
    }

    fn shed_fattest_flow(&mut self, discards: &mut Discards<P>) {
        let flows = self
            .busy_stations()
            .filter_map(|(lane, index, queue)| Some((queue.fattest()?, lane, index)));
        if let Some(((_, flow), lane, index)) = flows.max() {
            self.lanes[lane].stations[index].queue.shed(flow, discards);
            self.lanes[lane].retire_if_empty(index);
        }
    }
}
