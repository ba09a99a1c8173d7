//! Multirate RED's controller over a radio that returns no transmit status.

use meshpace_common::{MILLISECOND, Nanos, SECOND, egress::Verdict, link, mred, packet::Packet};
use meshpace_core::{
    Agent, Identity, Mac, MemoryPlatform, Policy, Preset, Rate, Settings, Station,
    status::MredStatus,
};

const PEER: Mac = Mac([2, 0, 0, 0, 0, 1]);

struct Node {
    agent: Agent,
    maps: MemoryPlatform,
    now: Nanos,
}

impl Node {
    fn new(preset: Preset, frames_waiting: u32) -> Self {
        let mut maps = MemoryPlatform::default();
        maps.stations = vec![Station {
            mac: PEER,
            bitrate: Some(Rate(6e6)),
            backlog_bytes: 1500 * frames_waiting,
            ..Station::default()
        }];
        let identity = Identity {
            mac: Mac::default(),
            keys: None,
            session: 1,
            seed: 1,
        };
        let settings = Settings {
            policy: Policy::Mred,
            preset,
            ..Settings::default()
        };
        let agent = Agent::new(identity, settings, &mut maps);
        Self {
            agent,
            maps,
            now: SECOND,
        }
    }

    /// Sends a full packet each millisecond, and returns the share that is dropped.
    fn send_for(&mut self, seconds: u64, daemon_runs: bool) -> f64 {
        let packet = Packet {
            bytes: 1500,
            segments: 1,
            ..Packet::default()
        };
        let mut drops = 0;
        for _ in 0..seconds * SECOND / MILLISECOND {
            if daemon_runs && self.agent.next_wake() <= self.now {
                self.agent.on_timer(self.now, &mut self.maps);
            }
            let next_hop = || link::key(PEER.0);
            let verdict = mred::decide(&mut self.maps, Ok(&packet), next_hop, self.now, 0);
            drops += u64::from(verdict == Verdict::Drop);
            self.now += MILLISECOND;
        }
        drops as f64 / (1000 * seconds) as f64
    }

    fn status(&self) -> MredStatus {
        self.agent.status(self.now, &self.maps).mred.unwrap()
    }
}

#[test]
fn the_paper_preset_keeps_kappa_and_a_dead_daemon_drops_nothing() {
    let mut node = Node::new(Preset::Paper, 40);
    let share = node.send_for(5, true);
    assert!(
        (share / (0.005 * 40.0 / 5.08) - 1.0).abs() < 0.02,
        "{share}"
    );
    assert_eq!(node.status().backlog_source, "nl80211");
    node.send_for(3, false);
    assert_eq!(node.send_for(1, false), 0.0);
}

#[test]
fn kappa_follows_the_queue_and_rests_with_it() {
    let kappa_with = |frames| {
        let mut node = Node::new(Preset::Default, frames);
        node.send_for(3, true);
        node.status().kappa
    };
    // Seven frames at 6 Mbit/s are the target of 15 ms.
    assert!(kappa_with(20) > 0.02);
    assert!(kappa_with(3) < 0.004);
    assert_eq!(kappa_with(0), 0.005);
}

#[test]
fn retries_raise_the_price() {
    let mut node = Node::new(Preset::Default, 0);
    node.send_for(1, true);
    let clean = node.status().next_hops[0].effective_rate_bps;
    let station = &mut node.maps.stations[0];
    (station.tx_packets, station.tx_retries) = (1000, 1000);
    node.send_for(1, true);
    let ratio = node.status().next_hops[0].effective_rate_bps / clean;
    assert!((0.44..0.52).contains(&ratio), "{ratio}");
}
