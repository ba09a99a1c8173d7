//! Stops a monitor that times no frames. mac80211 copies every frame that the radio receives to
//! a running monitor, which costs more than all the programs together.

use std::io;

use meshpace_common::{
    Nanos, SECOND,
    maps::{FlowId, MAX_FLOWS},
};
use meshpace_core::Platform;
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::libc::{IFF_UP, RTM_SETLINK};

use crate::netlink::generic::Requester;

/// A node that sends fewer packets in a second builds no queue worth timing.
const BUSY_PACKETS: u64 = 5;
/// Long, because some drivers reconfigure the radio at each change.
const PATIENCE: Nanos = 60 * SECOND;
/// A monitor that missed the node's own traffic is tried again after this long.
const DEAF_REST: Nanos = 120 * SECOND;

pub struct MonitorPause {
    index: u32,
    next_look: Nanos,
    sent: u64,
    timed: u64,
    /// A running monitor stops then, and a stopped one does not start before.
    until: Nanos,
}

impl MonitorPause {
    pub fn new(index: u32, now: Nanos) -> Self {
        Self {
            index,
            next_look: now,
            sent: 0,
            timed: 0,
            until: now + PATIENCE,
        }
    }

    /// Whether the monitor should run, given the packets sent and timed so far.
    fn wants(&mut self, running: bool, now: Nanos, sent: u64, timed: u64) -> bool {
        let busy = |last: &mut u64, count| count >= std::mem::replace(last, count) + BUSY_PACKETS;
        let (sending, timing) = (busy(&mut self.sent, sent), busy(&mut self.timed, timed));
        if timing || (!running && sending && now >= self.until) {
            self.until = now + PATIENCE;
            return true;
        }
        if running && now >= self.until {
            self.until = if sending { now + DEAF_REST } else { now };
            return false;
        }
        running
    }

    /// Starts or stops the monitor, at most once a second.
    pub fn tend(&mut self, running: &mut bool, now: Nanos, maps: &dyn Platform) {
        if now < self.next_look {
            return;
        }
        self.next_look = now + SECOND;
        let sent = (0..MAX_FLOWS).map(|flow| maps.flow_state(FlowId(flow)).sent_packets);

        let wanted = self.wants(*running, now, sent.sum(), maps.radio_state().frames);
        if wanted != *running {
            match set_up(self.index, wanted) {
                Ok(()) => *running = wanted,
                Err(error) => log::debug!("cannot start or stop the monitor: {error}"),
            }
        }
    }
}

fn set_up(index: u32, up: bool) -> io::Result<()> {
    // `struct ifinfomsg`: family and type, index, flags, and which of them change.
    let request = [0, index, u32::from(up) * IFF_UP as u32, IFF_UP as u32];
    let request = request.map(u32::to_ne_bytes).concat();
    let replies = Requester::open(NETLINK_ROUTE)?.request(RTM_SETLINK, 0, &request, |_| Some(()));
    replies.map(drop)
}

#[cfg(test)]
mod tests {

    use super::*;

    /// The seconds at which the monitor stops or starts, if the node sends from `first` on.
    fn changes(first: u64, deaf: bool) -> Vec<u64> {
        let (mut pause, mut running, mut timed) = (MonitorPause::new(1, 0), true, 0);
        let changed = |second: &u64| {
            let sent = 100 * (second + 1).saturating_sub(first);
            timed += 100 * u64::from(running && !deaf && sent > 0);
            let wanted = pause.wants(running, second * SECOND, sent, timed);
            std::mem::replace(&mut running, wanted) != wanted
        };
        (0..300).filter(changed).collect()
    }

    #[test]
    fn it_rests_while_the_node_is_idle_or_deaf() {
        assert!(changes(0, false).is_empty());
        assert_eq!(changes(100, false), [60, 100]);
        assert_eq!(changes(0, true), [60, 180, 240]);
    }
}
