use meshpace_common::maps::{Direction, FlowId};

use super::*;
use crate::{
    mesh::directory::Directory,
    platform::{Batman, MemoryPlatform, Originator, Route},
};

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn mac(last: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, last])
}

/// The node has `own`, reaches `mesh` through the neighbour 2, and `wired` by a cable.
fn view(own: &[&str], mesh: &[&str], wired: &[&str]) -> View {
    let route = |prefix: &&str| Route {
        prefix: prefix.parse().unwrap(),
        next_hop: Some(ip("fe80::2")),
        on_mesh: mesh.contains(prefix),
    };
    View {
        addresses: own.iter().copied().map(ip).collect(),
        routes: mesh.iter().chain(wired).map(route).collect(),
        neighbours: vec![(ip("fe80::2"), mac(2))],
        ..View::default()
    }
}

fn build(view: &View, gateway: bool, others: &[(bool, &[&str])]) -> Directory {
    let announcements = others.iter().zip(3..).map(|((gateway, prefixes), last)| {
        let prefixes = prefixes.iter().map(|p| p.parse().unwrap()).collect();
        let gateway = *gateway;
        (
            mac(last),
            Announcement {
                gateway,
                has_more: false,
                prefixes,
            },
        )
    });
    let (mut directory, mut platform) = (Directory::default(), MemoryPlatform::default());
    directory.rebuild(view, gateway, &announcements.collect(), &mut platform);
    directory
}

fn name(directory: &Directory, address: IpAddr) -> Option<IpAddr> {
    Some(directory.node(directory.owner(address))?.name)
}

#[test]
fn a_far_nodes_families_and_clients_are_one_node_with_a_next_hop() {
    let far = ["10.0.0.3/32", "fd00::3/128", "10.3.0.0/24"];
    let directory = build(&view(&["10.0.0.1"], &far, &[]), true, &[(false, &far)]);
    for address in ["10.0.0.3", "fd00::3", "10.3.0.9"] {
        assert_eq!(name(&directory, ip(address)), Some(ip("10.0.0.3")));
    }
    let flow = directory.flow_of(ip("fd00::3"), Direction::Down).unwrap();
    assert_eq!(directory.next_hop(flow), Some(mac(2)));
}

#[test]
fn an_anycast_address_names_nobody() {
    let view = view(&["10.0.0.1", "10.0.0.7"], &[], &[]);
    let directory = build(&view, false, &[(false, &["10.0.0.1/32", "10.0.0.8/32"])]);
    assert_eq!(directory.owner(ip("10.0.0.1")), NodeId::LOCAL);
    assert_eq!(name(&directory, ip("10.0.0.1")), Some(ip("10.0.0.7")));
    assert_eq!(name(&directory, ip("10.0.0.8")), Some(ip("10.0.0.8")));
}

#[test]
fn a_node_beyond_a_cable_is_nobodys_client() {
    let far = ["10.0.0.3/32", "10.3.0.0/24"];
    let second_gateway = ["10.0.0.2/32", "10.0.0.3/32", "10.3.0.0/24"];
    let others = [(true, &second_gateway[..]), (false, &far)];
    let directory = build(&view(&["10.0.0.1"], &[], &far), true, &others);
    assert_eq!(name(&directory, ip("10.3.0.9")), Some(ip("10.0.0.3")));
    assert_eq!(directory.owner(ip("10.0.0.2")), NodeId::OUTSIDE);
}

#[test]
fn a_replaced_router_keeps_its_name() {
    let same = ["10.0.0.3/32", "10.3.0.0/24"];
    let others = [(false, &same[..]), (false, &same)];
    let directory = build(&view(&["10.0.0.1"], &same, &[]), true, &others);
    assert_eq!(name(&directory, ip("10.3.0.9")), Some(ip("10.0.0.3")));
}

#[test]
fn batman_advs_clients_belong_to_their_originator() {
    let node = |last, gateway| Originator {
        mac: mac(last),
        next_hop: Some(mac(last + 1)),
        by_other_radio: false,
        gateway,
        clients: vec![mac(last + 100)],
    };
    let batman = Some(Batman {
        originator: mac(1),
        gateway: false,
        clients: vec![mac(101)],
        others: vec![node(10, true), node(20, false)],
        ..Batman::default()
    });
    let view = View {
        batman,
        ..view(&["10.0.0.1"], &[], &[])
    };
    let stand_in = |last| mac(last).stand_in();
    let announced = [&format!("{}/128", stand_in(20))[..], "10.0.0.20/32"];
    for others in [&[][..], &[(false, &announced[..])]] {
        let directory = build(&view, false, others);
        assert_eq!(name(&directory, stand_in(101)), Some(stand_in(1)));
        assert_eq!(name(&directory, stand_in(120)), Some(stand_in(20)));
        assert_eq!(directory.owner(stand_in(110)), NodeId::OUTSIDE);
        let by_ip = others.first().map(|_| stand_in(20));
        assert_eq!(name(&directory, ip("10.0.0.20")), by_ip);

        let down = directory.flow_of(stand_in(20), Direction::Down).unwrap();
        let up = FlowId::new(NodeId::LOCAL, Direction::Up);
        let next_hops = [down, up].map(|flow| directory.next_hop(flow));
        assert_eq!(next_hops, [Some(mac(21)), Some(mac(11))]);
    }
}

/// Hosts have the addresses 10.0.2.N in a subnet that all share. The node 1 has the host 101.
fn shared_subnet(also_routes: bool) -> View {
    let host = |last| (IpAddr::from([10, 0, 2, last]), mac(last));
    let node = |last| Originator {
        mac: mac(last),
        next_hop: Some(mac(2)),
        clients: vec![mac(last + 100)],
        ..Originator::default()
    };
    let mut view = view(&["10.0.1.1"], &["10.0.0.0/16"], &[]);
    view.routes[0].next_hop = None;
    view.batman = Some(Batman {
        originator: mac(1),
        clients: vec![mac(101)],
        others: vec![node(10), node(20)],
        hosts: vec![host(101), host(110)],
        also_routes,
        ..Batman::default()
    });
    view
}

#[test]
fn a_hosts_routed_and_bridged_packets_belong_to_one_node() {
    let stand_in = |last| mac(last).stand_in();
    let announced = [&format!("{}/128", stand_in(20))[..], "10.0.2.120/32"];
    let directory = build(&shared_subnet(true), false, &[(false, &announced)]);
    for node in [1, 10, 20] {
        for address in [stand_in(node + 100), [10, 0, 2, node + 100].into()] {
            assert_eq!(name(&directory, address), Some(stand_in(node)), "{address}");
        }
    }
    assert_eq!(directory.owner(ip("10.0.2.130")), NodeId::OTHERS);
}

#[test]
fn only_a_node_that_routes_announces_its_hosts() {
    let hosts = |also_routes| own_prefixes(&shared_subnet(also_routes)).split_off(2);
    assert_eq!(hosts(true), [IpNet::from(ip("10.0.2.101"))]);
    assert_eq!(hosts(false), []);
}

#[test]
fn a_gateway_takes_a_node_behind_its_other_radio_for_a_node_and_one_behind_a_cable_for_outside() {
    let mut view = shared_subnet(false);
    let others = &mut view.batman.as_mut().unwrap().others;
    (others[0].next_hop, others[1].next_hop) = (None, None);
    others[0].by_other_radio = true;
    let directory = build(&view, true, &[]);
    let names = [110, 120].map(|host| name(&directory, mac(host).stand_in()));
    assert_eq!(names, [Some(mac(10).stand_in()), None]);
}

#[test]
fn what_a_gateway_has_no_room_to_list_is_outside_too() {
    let routes = ["10.0.0.2/32", "10.0.0.3/32", "10.7.0.0/24", "10.8.0.0/24"];
    let mut view = view(&["10.0.0.1"], &routes, &[]);
    view.routes[3].next_hop = Some(ip("fe80::8"));
    for has_more in [false, true] {
        let node = |last: u8| Announcement {
            gateway: last == 2,
            has_more: last == 2 && has_more,
            prefixes: vec![IpAddr::from([10, 0, 0, last]).into()],
        };
        let announcements = [2, 3].map(|last| (mac(last), node(last))).into();
        let mut directory = Directory::default();
        directory.rebuild(&view, false, &announcements, &mut MemoryPlatform::default());
        let is_node =
            ["10.0.0.3", "10.7.0.1", "10.8.0.1"].map(|a| name(&directory, ip(a)).is_some());
        assert_eq!(is_node, [true, !has_more, true]);
    }
}
