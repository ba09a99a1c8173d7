//! Joins hwsim's radios into an 802.11s mesh, over netlink.

use std::{io, net::Ipv4Addr};

use libc::{
    AF_INET, IFA_LOCAL, IFF_UP, NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NLMSG_ERROR, RT_TABLE_MAIN,
    RTA_DST, RTA_GATEWAY, RTM_NEWADDR, RTM_NEWROUTE, RTM_SETLINK, RTN_UNICAST, RTPROT_STATIC,
};
use netlink_sys::{
    Socket,
    protocols::{NETLINK_GENERIC, NETLINK_ROUTE},
};

use crate::system::interface_index;

const HEADER: usize = 16;

/// From Linux's `nl80211.h`.
const CMD_SET_INTERFACE: u8 = 6;
const CMD_SET_WIPHY_NETNS: u8 = 49;
const CMD_JOIN_MESH: u8 = 68;
const ATTR_IFINDEX: u16 = 3;
const ATTR_IFTYPE: u16 = 5;
const ATTR_MESH_ID: u16 = 24;
const ATTR_MESH_CONFIG: u16 = 35;
const ATTR_WIPHY_FREQ: u16 = 38;
const ATTR_PID: u16 = 82;
const IFTYPE_MESH_POINT: u32 = 7;
const MESHCONF_FORWARDING: u16 = 19;

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [4 + value.len() as u16, kind]
        .map(u16::to_ne_bytes)
        .concat();
    bytes.extend(value);
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn number(kind: u16, value: u32) -> Vec<u8> {
    attribute(kind, &value.to_ne_bytes())
}

/// Returns the payload of the first reply.
#[track_caller]
fn request(protocol: isize, kind: u16, parts: &[&[u8]]) -> Vec<u8> {
    let payload = parts.concat();
    let flags = (NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE) as u16;
    let length = ((HEADER + payload.len()) as u32).to_ne_bytes();
    let kind_and_flags = [kind, flags].map(u16::to_ne_bytes).concat();
    let socket = Socket::new(protocol).expect("netlink");
    let message = [&length[..], &kind_and_flags, &[0; 8], &payload].concat();
    socket.send(&message, 0).expect("a send");
    let (mut reply, _) = socket.recv_from_full().expect("a reply");
    let payload = reply.split_off(HEADER);
    if reply[4..6] == (NLMSG_ERROR as u16).to_ne_bytes() {
        let code = i32::from_ne_bytes(payload.as_chunks().0[0]);
        assert_eq!(code, 0, "{}", io::Error::from_raw_os_error(-code));
    }
    payload
}

#[track_caller]
fn nl80211(command: u8, interface: &str, attributes: &[&[u8]]) {
    let ask = [libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0];
    let name = attribute(libc::CTRL_ATTR_FAMILY_NAME as u16, b"nl80211\0");
    let reply = request(NETLINK_GENERIC, libc::GENL_ID_CTRL as u16, &[&ask, &name]);
    // The family's number is the attribute after its name.
    let family = u16::from_ne_bytes(reply[4 + name.len() + 4..].as_chunks().0[0]);
    let interface = number(ATTR_IFINDEX, interface_index(interface));
    let parts = [&[command, 0, 0, 0][..], &interface, &attributes.concat()];
    request(NETLINK_GENERIC, family, &parts);
}

pub fn set_up(interface: &str) {
    let header = [0, interface_index(interface), IFF_UP as u32, IFF_UP as u32];
    let header = header.map(u32::to_ne_bytes).concat();
    request(NETLINK_ROUTE, RTM_SETLINK, &[&header]);
}

/// Moves a radio to the network namespace of a thread.
pub fn hand_over(interface: &str, thread: u32) {
    nl80211(CMD_SET_WIPHY_NETNS, interface, &[&number(ATTR_PID, thread)]);
}

pub fn join_mesh(interface: &str, address: Ipv4Addr) {
    let kind = number(ATTR_IFTYPE, IFTYPE_MESH_POINT);
    nl80211(CMD_SET_INTERFACE, interface, &[&kind]);
    set_up(interface);
    let name = attribute(ATTR_MESH_ID, b"roof");
    let config = attribute(ATTR_MESH_CONFIG, &attribute(MESHCONF_FORWARDING, &[0]));
    let channel = number(ATTR_WIPHY_FREQ, 2412);
    nl80211(CMD_JOIN_MESH, interface, &[&name, &config, &channel]);

    let index = interface_index(interface).to_ne_bytes();
    let address = attribute(IFA_LOCAL, &address.octets());
    let parts = [&[AF_INET as u8, 24, 0, 0][..], &index, &address];
    request(NETLINK_ROUTE, RTM_NEWADDR, &parts);
}

pub fn add_route(host: Ipv4Addr, router: Ipv4Addr) {
    let parts = [
        &[AF_INET as u8, 32, 0, 0][..],
        &[RT_TABLE_MAIN, RTPROT_STATIC, 0, RTN_UNICAST, 0, 0, 0, 0],
        &attribute(RTA_DST, &host.octets()),
        &attribute(RTA_GATEWAY, &router.octets()),
    ];
    request(NETLINK_ROUTE, RTM_NEWROUTE, &parts);
}
