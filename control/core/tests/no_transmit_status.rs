//! A gateway whose driver shows monitors nothing, as ath9k and mt76 do by default.

use std::net::IpAddr;

use meshpace_common::{
    MILLISECOND, SECOND,
    egress::decide,
    packet::{Packet, UDP},
};
use meshpace_core::{
    Agent, Identity, Mac, MemoryPlatform, Policy, Preset, Rate, Route, Settings, Station, View,
};

const PEER: Mac = Mac([2, 0, 0, 0, 0, 2]);

/// Offers 12 Mbit/s for eight seconds, and returns the download's limit.
fn limit_with_backlog(policy: Policy, preset: Preset, backlog_bytes: u32) -> Option<f64> {
    let peer = IpAddr::from([10, 0, 0, 2]);
    let mut maps = MemoryPlatform::default();
    let bitrate = Some(Rate(54e6));
    maps.stations = vec![Station {
        mac: PEER,
        bitrate,
        backlog_bytes,
        ..Station::default()
    }];
    let identity = Identity {
        mac: Mac([2, 0, 0, 0, 0, 1]),
        keys: None,
        session: 1,
        seed: 1,
    };
    let settings = Settings {
        policy,
        preset,
        gateway_override: Some(true),
        ..Settings::default()
    };
    let mut agent = Agent::new(identity, settings, &mut maps);
    let view = View {
        addresses: vec![[10, 0, 0, 1].into()],
        routes: vec![Route {
            prefix: peer.into(),
            next_hop: None,
            on_mesh: true,
        }],
        neighbours: vec![(peer, PEER)],
        ..View::default()
    };
    let (start, end) = (10 * SECOND, 18 * SECOND);
    agent.set_view(start, view, &mut maps);
    let packet = Packet {
        source: IpAddr::from([198, 51, 100, 1]).into(),
        destination: peer.into(),
        bytes: 1500,
        segments: 1,
        protocol: UDP,
        ..Packet::default()
    };
    for now in (start..end).step_by(MILLISECOND as usize) {
        decide(&mut maps, Ok(&packet), now, 0);
        if agent.next_wake() <= now {
            agent.on_timer(now, &mut maps);
        }
    }
    let flows = agent.status(end, &maps).flows;
    flows
        .iter()
        .find(|flow| flow.direction == "down")
        .unwrap()
        .limit_bps
}

#[test]
fn mac80211s_backlog_stands_in_for_transmit_status() {
    assert_eq!(limit_with_backlog(Policy::Ee, Preset::Paper, 0), None);
    let limit = limit_with_backlog(Policy::Ee, Preset::Paper, 150_000);
    assert!(limit.is_some_and(|limit| limit < 12.5e6), "{limit:?}");
}

#[test]
fn a_backlog_alone_makes_the_default_set_no_limit() {
    for policy in [Policy::Auto, Policy::Ee] {
        assert_eq!(limit_with_backlog(policy, Preset::Default, 150_000), None);
    }
}
