//! mac80211's queues: an fq_codel for each station, served by deficit round robin over airtime
//! (Høiland-Jørgensen and others, "Ending the Anomaly").

use std::collections::VecDeque;

use super::station::Station;
use super::{Discards, Queued};
use crate::{Destination, DriverQueue, Nanos, NodeConfig};

const FRAME_LIMIT: usize = 8192;
/// The limit of a radio without VHT.
const MEMORY_LIMIT: u64 = 4 << 20;

struct Lane<P> {
    stations: Vec<Station<P>>,
    /// Indices of the stations that have frames or are paying off a debt, in serving order.
    rotation: VecDeque<usize>,
}

impl<P> Lane<P> {
    fn find(&self, id: Destination) -> Option<usize> {
        self.stations.iter().position(|station| station.id == id)
    }

    fn find_or_add(&mut self, id: Destination) -> usize {
        self.find(id).unwrap_or_else(|| {
            self.stations.push(Station::new(id));
            self.stations.len() - 1
        })
    }
}

pub(crate) struct Stock<P> {
    lanes: Vec<Lane<P>>,
    frame_limit: usize,
    /// Firmware keeps one plain queue for each station: no flows and no CoDel.
    in_firmware: bool,
    /// The expected airtime that AQL has let pass and that is not yet finished.
    pending: Nanos,
}

impl<P> Stock<P> {
    pub fn new(lanes: usize, config: &NodeConfig) -> Self {
        let lanes = (0..lanes)
            .map(|_| Lane {
                stations: Vec::new(),
                rotation: VecDeque::new(),
            })
            .collect();
        Self {
            lanes,
            frame_limit: config.queue_limit.unwrap_or(FRAME_LIMIT),
            in_firmware: config.driver_queue == DriverQueue::Firmware,
            pending: 0,
        }
    }

    pub fn push(&mut self, lane: usize, mut queued: Queued<P>, discards: &mut Discards<P>) {
        let lane = &mut self.lanes[lane];
        let index = lane.find_or_add(queued.frame.to);
        if !lane.rotation.contains(&index) {
            // A station that wakes goes first, and moves back only if it is in debt.
            lane.rotation.push_front(index);
        }
        if self.in_firmware {
            queued.frame.flow_hash = 0;
        }
        lane.stations[index].queue.push(queued);
        while self.is_over_limit() {
            self.shed_fattest_flow(discards);
        }
    }

    /// The station that `ieee80211_next_txq` would name.
    pub fn next_station(&mut self, now: Nanos, lane: usize) -> Option<Destination> {
        let Lane { stations, rotation } = &mut self.lanes[lane];
        rotation.retain(|&index| stations[index].keeps_its_place(now));
        // Whole rounds in which no station could send are taken in one step.
        let ready = rotation.iter().map(|&index| &stations[index]);
        let ready = ready.filter(|station| station.may_send(self.pending));
        let rounds = ready.map(Station::rounds_in_debt).min()?.saturating_sub(1);
        rotation
            .iter()
            .for_each(|&index| stations[index].credit(rounds));
        loop {
            let station = &mut stations[rotation[0]];
            if station.rounds_in_debt() == 0 && station.may_send(self.pending) {
                return Some(station.id);
            }
            station.credit(1);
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
        let station = &mut lane.stations[index];
        if !station.may_send(self.pending) {
            return None;
        }
        station.last_queued = Some(now);
        let queued = station.queue.pop(now, !self.in_firmware, discards);
        if !station.keeps_its_place(now) {
            lane.rotation.retain(|&other| other != index);
        }
        queued
    }

    pub fn charge(&mut self, now: Nanos, lane: usize, station: Destination, airtime: Nanos) {
        let lane = &mut self.lanes[lane];
        if let Some(index) = lane.find(station) {
            lane.stations[index].charge(now, airtime);
        }
    }

    /// Adds to the airtime that AQL counts for a station, or takes from it.
    pub fn add_pending(&mut self, lane: usize, station: Destination, airtime: i64) {
        let lane = &mut self.lanes[lane];
        let index = lane.find_or_add(station);
        for pending in [&mut lane.stations[index].pending, &mut self.pending] {
            *pending = pending.saturating_add_signed(airtime);
        }
    }

    pub fn backlog(&self, lane: usize, to: Destination) -> (usize, u64) {
        let lane = &self.lanes[lane];
        let load = lane
            .find(to)
            .map(|index| lane.stations[index].queue.load)
            .unwrap_or_default();
        (load.frames, load.bytes)
    }

    /// The lane and index of every station that may have frames.
    fn busy_stations(&self) -> impl Iterator<Item = (usize, usize, &Station<P>)> {
        self.lanes.iter().enumerate().flat_map(|(number, lane)| {
            lane.rotation
                .iter()
                .map(move |&index| (number, index, &lane.stations[index]))
        })
    }

    fn is_over_limit(&self) -> bool {
        let loads = self.busy_stations().map(|(.., station)| station.queue.load);
        let (frames, memory) = loads.fold((0, 0), |(frames, memory), load| {
            (frames + load.frames, memory + load.memory)
        });
        frames > self.frame_limit || memory > MEMORY_LIMIT
    }

    fn shed_fattest_flow(&mut self, discards: &mut Discards<P>) {
        let flows = self
            .busy_stations()
            .filter_map(|(lane, index, station)| Some((station.queue.fattest()?, lane, index)));
        if let Some(((_, flow), lane, index)) = flows.max() {
            self.lanes[lane].stations[index].queue.shed(flow, discards);
        }
    }
}
