//! A fuzzer cannot guess a tag, so this plays a peer that holds the key and signs its input.

use std::net::{IpAddr, Ipv4Addr};

use hmac::{Hmac, KeyInit, Mac as _};
use meshpace_common::{
    Nanos, SECOND,
    maps::{FlowId, MAX_FLOWS, Tables},
};
use meshpace_core::{Agent, Identity, Mac, MemoryPlatform, Policy, Route, Settings, View};
use sha2::Sha256;

const PEER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));
const PEER_MAC: [u8; 6] = [2; 6];
const HEADER_BYTES: usize = 24;
const TAG_BYTES: usize = 16;
const RESPONSE: u8 = 2;
const START: Nanos = 100 * SECOND;

fn signed(sequence: u64, sections: &[u8]) -> Vec<u8> {
    let header = [&[1, 0][..], &PEER_MAC, &[7; 8], &sequence.to_be_bytes()].concat();
    let key = Hmac::<Sha256>::new_from_slice(&[0; 32]).expect("any length will do");
    let tag = key.chain_update(&header).chain_update(sections).finalize();
    [&header, sections, &tag.into_bytes()[..TAG_BYTES]].concat()
}

/// An agent that trusts the peer. The bits of `choice` pick its role and policy.
fn agent(choice: u8, maps: &mut MemoryPlatform) -> Agent {
    let identity = Identity {
        mac: Mac([4; 6]),
        keys: "0".repeat(64).parse().ok(),
        session: 1,
        seed: 1,
    };
    let settings = Settings {
        gateway: choice & 1 != 0,
        observe: choice >= 0xe0,
        policy: Policy::ALL[usize::from(choice >> 1) % Policy::ALL.len()],
        ..Settings::default()
    };
    let mut view = View::default();
    view.addresses.push([10, 0, 0, 1].into());
    view.neighbours.push((PEER, Mac(PEER_MAC)));
    view.routes.push(Route {
        prefix: PEER.into(),
        next_hop: None,
        on_mesh: true,
    });
    let mut agent = Agent::new(identity, settings, maps);
    agent.set_view(START, view, maps);
    agent.on_datagram(START, PEER, &signed(1, &[]), maps);
    let challenge = agent.poll_transmit().expect("a challenge").bytes;
    let mut response = challenge[HEADER_BYTES..challenge.len() - TAG_BYTES].to_vec();
    response[0] = RESPONSE;
    agent.on_datagram(START, PEER, &signed(2, &response), maps);
    agent
}

/// One byte that picks the receiver, then a message's sections. Returns whether they were read.
pub fn message(bytes: &[u8]) -> bool {
    let Some((choice, sections)) = bytes.split_first() else {
        return false;
    };
    let maps = &mut MemoryPlatform::default();
    let mut agent = agent(*choice, maps);
    let accepted = |agent: &Agent, maps: &_| agent.status(START, maps).messages["accepted"];
    agent.on_datagram(START, PEER, sections, maps);
    assert_eq!(accepted(&agent, maps), 1, "only the response is signed");
    agent.on_datagram(START, PEER, &signed(3, sections), maps);
    let read = accepted(&agent, maps) == 2;

    let (mut now, mut wakes) = (START, 0);
    while agent.next_wake() < START + 2 * SECOND {
        now = now.max(agent.next_wake());
        agent.on_timer(now, maps);
        wakes += 1;
        assert!(wakes < 1000, "a message made the daemon spin");
    }
    let mut limits = (0..MAX_FLOWS).filter_map(|flow| maps.limit(FlowId(flow)));
    assert!(limits.all(|limit| limit.expires <= now + 5 * SECOND));
    read
}
