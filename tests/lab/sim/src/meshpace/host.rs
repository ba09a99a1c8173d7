//! Shows the simulated node to meshpace as Linux would show a real one.

use crate::software::{self, NextHop, Setup};
use crate::{Ecn, Packet, tcp_flags};
use meshpace_air::AccessCategory;
use meshpace_common::{lanes::Lane, packet, tcp::Segment};
use meshpace_core::{Generation, Mac, Rate, Route, Station, Survey, View};
use meshpace_formats::Addresses;
use std::net::{IpAddr, Ipv4Addr};

pub fn headers(packet: &Packet) -> packet::Packet {
    packet::Packet {
        source: packet.source.into(),
        destination: packet.destination.into(),
        ports: u32::from(packet.source_port) << 16 | u32::from(packet.destination_port),
        bytes: packet.length.into(),
        segments: 1,
        protocol: packet.protocol,
        ecn_capable: packet.ecn != Ecn::NotCapable,
    }
}

/// The simulator's TCP has no receive window, so that field never changes.
pub fn segment(packet: &Packet) -> Option<Segment> {
    let flags = packet.tcp_flags();
    (packet.protocol == packet::TCP).then(|| Segment {
        sequence: packet.sequence,
        payload: packet.payload_length.into(),
        acknowledged: packet.acknowledgement,
        window: u16::MAX,
        acknowledges: flags & tcp_flags::ACK != 0,
        plain_ack: flags == tcp_flags::ACK
            && packet.payload_length == 0
            && packet.sack_blocks() == 0,
    })
}

pub fn category(lane: Lane) -> AccessCategory {
    match lane {
        Lane::BestEffort => AccessCategory::BestEffort,
        Lane::Video => AccessCategory::Video,
        Lane::Voice => AccessCategory::Voice,
    }
}

pub fn survey(survey: software::Survey) -> Survey {
    Survey {
        time: survey.time,
        busy: survey.busy,
        sending: survey.tx,
    }
}

pub fn view(setup: &Setup) -> View {
    let route = |destination: IpAddr, is_default: bool, next_hop: NextHop| Route {
        prefix: if is_default {
            Default::default()
        } else {
            destination.into()
        },
        next_hop: match next_hop {
            NextHop::Radio(neighbour) => Some(router(&neighbour, destination)),
            NextHop::Wire => None,
        },
        on_mesh: next_hop != NextHop::Wire,
    };
    let hosts = setup
        .routes
        .iter()
        .map(|host| route(host.destination, false, host.next_hop));
    let default = setup
        .default_route
        .map(|next_hop| route(Ipv4Addr::UNSPECIFIED.into(), true, next_hop));
    let neighbours = setup.neighbours.iter().flat_map(|peer| {
        [peer.ipv4.into(), peer.link_local().into()].map(|address| (address, Mac(peer.mac)))
    });
    View {
        addresses: vec![setup.addresses.ipv4.into(), setup.addresses.ipv6.into()],
        routes: hosts.chain(default).collect(),
        neighbours: neighbours.collect(),
        ..View::default()
    }
}

fn router(neighbour: &Addresses, destination: IpAddr) -> IpAddr {
    if destination.is_ipv4() {
        neighbour.ipv4.into()
    } else {
        neighbour.link_local().into()
    }
}

pub fn station(station: &software::Station) -> Station {
    Station {
        mac: Mac(station.mac),
        bitrate: station.tx_rate.map(|rate| Rate(rate.mbps() * 1e6)),
        generation: match station.tx_rate {
            Some(meshpace_air::Rate::Ht { .. }) => Generation::N,
            _ => Generation::Legacy,
        },
        tx_bytes: station.tx_bytes as u32,
        tx_packets: station.tx_packets.unwrap_or(0) as u32,
        tx_retries: station.tx_retries.unwrap_or(0) as u32,
        tx_failed: station.tx_failed.unwrap_or(0) as u32,
        backlog_bytes: station.txq.unwrap_or_default().backlog_bytes as u32,
        tx_duration: station.tx_duration,
    }
}
