use super::*;
use crate::platform::{MemoryPlatform, Route};

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn route(prefix: &str, next_hop: Option<&str>, on_mesh: bool) -> Route {
    Route {
        prefix: prefix.parse().unwrap(),
        next_hop: next_hop.map(ip),
        on_mesh,
    }
}

const NEAR: Mac = Mac([2, 0, 0, 0, 0, 2]);

fn view() -> View {
    View {
        addresses: vec![ip("10.0.0.1")],
        routes: vec![
            route("0.0.0.0/0", Some("192.0.2.1"), false),
            route("10.0.0.0/24", None, true),
            route("10.2.0.0/24", Some("10.0.0.2"), true),
            route("10.3.0.0/24", Some("10.0.0.2"), true),
        ],
        neighbours: vec![(ip("10.0.0.2"), NEAR), (ip("fd00::2"), NEAR)],
        ..View::default()
    }
}

fn build(view: &View, gateway: bool, announced: Option<(bool, &[&str])>) -> Directory {
    let announcements = announced.map(|(gateway, prefixes)| {
        (
            NEAR,
            Announcement {
                gateway,
                has_more: false,
                prefixes: prefixes.iter().map(|p| p.parse().unwrap()).collect(),
            },
        )
    });
    let mut directory = Directory::default();
    directory.rebuild(
        view,
        gateway,
        &announcements.into_iter().collect(),
        &mut MemoryPlatform::default(),
    );
    directory
}

#[test]
fn a_neighbours_addresses_and_announced_clients_are_one_node() {
    let directory = build(
        &view(),
        true,
        Some((false, &["10.0.0.2/32", "10.2.0.0/24"])),
    );
    let near = directory.owner(ip("10.0.0.2"));
    assert_eq!(directory.owner(ip("fd00::2")), near);
    assert_eq!(directory.owner(ip("10.2.0.77")), near);
    assert_eq!(directory.node(near).unwrap().name, ip("10.0.0.2"));

    let far = directory.flow_of(ip("10.3.0.9"), Direction::Down).unwrap();
    assert_ne!(far.node(), near);
    assert_eq!(directory.next_hop(far), Some(NEAR));
    assert_eq!(directory.owner(ip("10.0.0.99")), NodeId::OTHERS);
    assert_eq!(directory.owner(ip("198.51.100.1")), NodeId::OUTSIDE);
}

#[test]
fn a_gateway_and_its_networks_are_outside() {
    let directory = build(
        &view(),
        false,
        Some((true, &["10.0.0.2/32", "10.2.0.0/16", "10.0.0.0/8"])),
    );
    assert_eq!(directory.owner(ip("10.0.0.1")), NodeId::LOCAL);
    assert_eq!(directory.owner(ip("fd00::2")), NodeId::OUTSIDE);
    assert_eq!(directory.owner(ip("10.2.0.5")), NodeId::OUTSIDE);
    assert!(
        directory.owner(ip("10.3.0.5")) > NodeId::LOCAL,
        "a supernet of the mesh owns nothing"
    );
    assert_eq!(
        directory.next_hop(FlowId::new(NodeId::LOCAL, Direction::Up)),
        Some(NEAR)
    );
}

#[test]
fn nodes_keep_their_numbers_and_the_excess_shares_an_entry() {
    let mut directory = build(&view(), true, None);
    let before = directory.owner(ip("10.3.0.9"));
    let mut crowded = view();
    for n in 0..6000 {
        crowded.routes.push(route(
            &format!("10.1.{}.{}/32", n / 256, n % 256),
            Some("10.0.0.2"),
            true,
        ));
    }
    directory.rebuild(
        &crowded,
        true,
        &BTreeMap::new(),
        &mut MemoryPlatform::default(),
    );
    assert_eq!(directory.owner(ip("10.3.0.9")), before);
    assert_eq!(directory.owner(ip("10.1.9.0")), NodeId::OTHERS);
    assert_eq!(directory.overflow, 6003 - (MAX_NODES as usize - 3));
    assert_eq!(directory.owners.len(), MAX_PREFIXES as usize);
}

#[test]
fn announcements_alone_tell_that_the_gateway_lies_beyond_the_next_hop() {
    const BEYOND: Mac = Mac([2, 0, 0, 0, 0, 3]);
    let mut view = view();
    view.routes[0] = route("0.0.0.0/0", Some("10.0.0.2"), true);
    for (announced, far) in [
        (&[(NEAR, false), (BEYOND, true)][..], true),
        (&[(NEAR, true), (BEYOND, true)], false),
        (&[(NEAR, false), (BEYOND, false)], false),
        (&[(BEYOND, true)], false),
    ] {
        let announcements = announced.iter().map(|&(mac, gateway)| {
            let prefixes = vec![format!("10.0.0.{}/32", mac.0[5]).parse().unwrap()];
            (
                mac,
                Announcement {
                    gateway,
                    has_more: false,
                    prefixes,
                },
            )
        });
        let mut directory = Directory::default();
        let platform = &mut MemoryPlatform::default();
        directory.rebuild(&view, false, &announcements.collect(), platform);
        assert_eq!(directory.gateway_is_far(), far, "{announced:?}");
    }
}
