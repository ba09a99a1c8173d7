use super::*;
use crate::platform::{Batman, Originator, Route};

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn mac(node: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, node])
}

fn name(node: u8) -> IpAddr {
    [10, 0, 0, node].into()
}

fn default_via(router: &str) -> View {
    let route = Route {
        prefix: Default::default(),
        next_hop: Some(ip(router)),
        on_mesh: true,
    };
    View {
        routes: vec![route],
        ..View::default()
    }
}

/// The nodes 2 and 3 are neighbours. The exits 8 and 9 lie behind them, in that order.
fn find(view: &View, announced: &[u8], default_peer: Option<u8>) -> WayOut {
    let announcement = |&node: &u8| {
        let announcement = Announcement {
            gateway: node >= 8,
            has_more: false,
            prefixes: vec![name(node).into(), ip("10.0.0.1").into()],
        };
        (mac(node), announcement)
    };
    let peer_towards = |address: IpAddr| match address {
        _ if address.is_unspecified() => default_peer.map(mac),
        _ if [name(2), name(8)].contains(&address) => Some(mac(2)),
        _ if [name(3), name(9)].contains(&address) => Some(mac(3)),
        _ => None,
    };
    let announcements = announced.iter().map(announcement).collect();
    WayOut::find(view, &announcements, &peer_towards)
}

/// Two distant servers, of which the node has chosen the one that lies behind `peer`.
fn behind_servers(peer: Option<u8>) -> View {
    let server = |server, peer: Option<u8>| Originator {
        mac: mac(server),
        next_hop: peer.map(mac),
        by_other_radio: peer.is_none(),
        gateway: true,
        clients: Vec::new(),
    };
    let batman = Batman {
        others: vec![server(100, Some(3)), server(101, peer)],
        selected: Some(mac(101)),
        router_by_other_radio: Some(name(7)),
        ..Batman::default()
    };
    View {
        batman: Some(batman),
        ..default_via("fe80::101")
    }
}

#[test]
fn the_next_node_towards_the_chosen_server_is_asked_and_never_the_server() {
    let view = behind_servers(Some(2));
    for (announced, router) in [
        (&[2, 3, 8, 9][..], Some(name(2))),
        (&[3, 9, 8], Some(name(8))),
        (&[], None),
    ] {
        let way = find(&view, announced, None);
        assert_eq!((way.next_hop, way.router), (Some(mac(2)), router));
    }
}

#[test]
fn a_radio_that_does_not_lead_out_asks_whom_the_other_asks() {
    let way = find(&behind_servers(None), &[3, 9], None);
    assert_eq!((way.next_hop, way.router), (None, Some(name(7))));
}

#[test]
fn a_link_local_router_is_asked_by_the_name_that_it_announces() {
    let view = default_via("169.254.0.3");
    assert_eq!(find(&view, &[3, 8], Some(3)).router, Some(name(3)));
    assert_eq!(find(&view, &[], Some(3)).router, None);
}

#[test]
fn without_a_default_route_the_way_leads_to_the_announced_gateway() {
    let way = find(&View::default(), &[9], None);
    assert_eq!((way.next_hop, way.router), (Some(mac(3)), Some(name(9))));
}

#[test]
fn a_node_does_not_give_an_anycast_address_as_its_own() {
    let view = View {
        addresses: vec![ip("10.0.0.1"), name(5)],
        ..behind_servers(Some(2))
    };
    assert_eq!(find(&view, &[2], None).own_address, Some(name(5)));
}
