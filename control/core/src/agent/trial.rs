//! Switches meshpace on and off in randomly ordered blocks, and measures what that changes.
//!
//! The node on which `meshpace trial` runs leads. It spreads the schedule to the other nodes, which
//! switch by their own clocks and tell it what arrived. Every part holds on a lease.

mod leader;
mod messages;
mod report;
mod schedule;
mod statistics;
mod tally;

use std::net::IpAddr;

use meshpace_common::{MILLISECOND, Nanos, SECOND};

use self::{
    leader::Leader,
    messages::Beat,
    schedule::Schedule,
    tally::{Meter, Tally},
};
pub use self::{
    leader::{Echo, TrialRequest},
    report::TrialReport,
    statistics::{Change, Verdict},
};
use crate::{
    controller::{Context, LEASE},
    protocol::{Destination, Section},
    units::Mac,
};

const BEAT_GAP: Nanos = SECOND;
/// Plain Wi-Fi may drown a node's messages for most of a block.
const FOLLOWERS_LEASE: Nanos = 15 * SECOND;
/// Each tally is sent until this many later ones have been made.
const TALLIES_KEPT: usize = 3;

/// This node's part in trials.
#[derive(Default)]
pub(super) struct Trial {
    running: Option<Running>,
    /// The last one that ended, which late messages must not start again.
    ended: Option<u64>,
}

struct Running {
    schedule: Schedule,
    /// The number of the latest beat.
    beat: u16,
    expires: Nanos,
    next_tick: Nanos,
    meter: Meter,
    role: Role,
}

enum Role {
    Leads(Leader),
    Follows(Option<IpAddr>, Vec<Tally>),
}

impl Trial {
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Whether this node is to be plain Wi-Fi.
    pub fn is_off(&self, now: Nanos) -> bool {
        (self.running.as_ref())
            .is_some_and(|running| now < running.expires && running.schedule.is_off(now))
    }

    pub fn next_wake(&self) -> Nanos {
        (self.running.as_ref()).map_or(Nanos::MAX, |running| running.next_tick.min(running.expires))
    }

    /// Starts, renews or stops the trial that this node leads. `targets` are the nodes to probe.
    pub fn request(
        &mut self,
        context: &mut Context<'_>,
        request: &TrialRequest,
        targets: Vec<IpAddr>,
    ) -> Result<TrialReport, String> {
        let now = context.now;
        if self.ended == Some(request.id) {
            return Err("the trial has lapsed, as the command was held up: start it again".into());
        }
        if self.running.is_none() {
            let schedule = Schedule::new(request.id, request.minutes, now)?;
            self.running = Some(Running::new(schedule, Role::Leads(Leader::new(targets))));
        }
        let Some(Running {
            schedule,
            expires,
            role: Role::Leads(leader),
            ..
        }) = self
            .running
            .as_mut()
            .filter(|running| running.schedule.id == request.id)
        else {
            return Err(
                "another trial is running in this mesh: wait for its end, or interrupt it".into(),
            );
        };
        *expires = now + LEASE;
        leader.take_echoes(schedule, &request.echoes);
        let report = TrialReport::new(leader, schedule, now);
        if request.stop || report.finished {
            self.end(context);
        }
        Ok(report)
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        let Some(running) = &mut self.running else {
            return;
        };
        if now >= running.expires {
            return self.end(context);
        }
        if now < running.next_tick {
            return;
        }
        // Nodes must not fall in step, or hidden ones would collide every time.
        let gap = BEAT_GAP - context.rng.u64(..100 * MILLISECOND);
        running.next_tick = running.schedule.next_edge(now).min(now + gap);
        let tally = running.meter.read(context, &running.schedule);
        match &mut running.role {
            Role::Leads(leader) => {
                tally.into_iter().for_each(|own| leader.take_own(own));
                running.announce(context, false);
            }
            Role::Follows(leader, tallies) => {
                tallies.extend(tally.map(Tally::of_ends));
                tallies.drain(..tallies.len().saturating_sub(TALLIES_KEPT));
                if let Some(leader) = leader {
                    let sections = tallies
                        .iter()
                        .map(|tally| tally.encode(running.schedule.id));
                    context
                        .outbox
                        .extend(sections.map(|section| (Destination::Address(*leader), section)));
                }
            }
        }
    }

    pub fn on_section(&mut self, context: &mut Context<'_>, from: Mac, section: &Section) {
        if let Some(beat) = Beat::decode(section, context.now) {
            self.follow(context, &beat);
        } else if let Some(Running {
            schedule,
            role: Role::Leads(leader),
            ..
        }) = &mut self.running
            && let Some(tally) = Tally::decode(section, schedule)
        {
            leader.take_tally(context.directory, from, tally);
        }
    }

    fn follow(&mut self, context: &mut Context<'_>, beat: &Beat) {
        if self.ended == Some(beat.schedule.id) {
            return;
        }
        let role = || Role::Follows(beat.leader, Vec::new());
        let running = self
            .running
            .get_or_insert_with(|| Running::new(beat.schedule, role()));
        let is_news = running.schedule.id == beat.schedule.id
            && (beat.number > running.beat || running.expires == 0);
        if !is_news || matches!(running.role, Role::Leads(_)) {
            return;
        }
        // The message that took the least time tells the start best.
        running.schedule.start = running.schedule.start.min(beat.schedule.start);
        (running.beat, running.expires) = (beat.number, context.now + FOLLOWERS_LEASE);
        context.send(Destination::Neighbours, beat.encode(context.now));
        if beat.is_last {
            (self.running, self.ended) = (None, Some(beat.schedule.id));
        }
    }

    fn end(&mut self, context: &mut Context<'_>) {
        // A follower that was only cut off may join again.
        if let Some(mut running) = self
            .running
            .take()
            .filter(|running| matches!(running.role, Role::Leads(_)))
        {
            self.ended = Some(running.schedule.id);
            running.announce(context, true);
        }
    }
}

impl Running {
    fn new(schedule: Schedule, role: Role) -> Self {
        Self {
            schedule,
            beat: 0,
            expires: 0,
            next_tick: 0,
            meter: Meter::default(),
            role,
        }
    }

    /// Broadcasts are not repeated when they collide, so the nearest nodes are also told one by one.
    fn announce(&mut self, context: &mut Context<'_>, is_last: bool) {
        self.beat = self.beat.saturating_add(1);
        let beat = Beat {
            schedule: self.schedule,
            number: self.beat,
            is_last,
            leader: context.directory.own_address(),
        };
        let section = beat.encode(context.now);
        if let Role::Leads(leader) = &self.role {
            for target in &leader.targets {
                context.send(Destination::Address(*target), section.clone());
            }
        }
        context.send(Destination::Neighbours, section);
    }
}
