//! Who is an exit under policy routing, behind a bridge and with tunnels.

use std::net::SocketAddr;

use meshpace_common::CONTROL_PORT;
use meshpace_kernel_tests::node::{GATEWAY, MEMBER, Node, within};
use socket2::{Domain, Socket, Type};

fn follows(node: &Node, gateway: &str) -> bool {
    node.status().activity[0].ends_with(&format!("following the gateway {gateway}"))
}

#[test]
#[ignore = "needs root"]
fn only_the_way_of_a_packet_from_the_mesh_makes_an_exit() {
    let [mut node, _other] = Node::pair();
    node.sh("echo 1 >/proc/sys/net/ipv4/ip_forward
        ip link add wan up type dummy; ip address add 192.0.2.2/24 dev wan
        ip link add wg0 up type wireguard
        ip route add default via 192.0.2.1; ip route add default via 192.0.2.1 table 28
        ip route add blackhole default table 99
        ip rule add pref 70 iif mesh0 lookup 22; ip rule add pref 80 iif mesh0 lookup 99");
    node.start("", "mesh0");
    assert!(!node.status().gateway, "the uplink is not shared");
    let by_mesh = format!("ip route replace default via {GATEWAY} dev mesh0 onlink table 22");
    let share = "ip rule add pref 50 iif mesh0 lookup 28";
    let by_tunnel = "via 169.254.0.9 dev wg0 onlink";
    for (change, is_gateway) in [
        (format!("{by_mesh}; {share}"), true),
        ("ip rule del pref 50".into(), false),
        (
            format!("ip route replace default {by_tunnel} table 22"),
            true,
        ),
        ("ip route del default table 22".into(), false),
        (
            format!("ip route add 10.9.0.0/24 {by_tunnel} table 20"),
            true,
        ),
    ] {
        node.sh(&change);
        within(8, || node.status().gateway == is_gateway);
    }
}

#[test]
#[ignore = "needs root"]
fn a_radio_in_a_bridge_finds_its_peers_and_another_port_leads_outside() {
    let ([mut member, mut gateway], router) = (Node::pair(), Node::create());
    for (node, own) in [(&member, MEMBER), (&gateway, GATEWAY)] {
        node.sh(&format!(
            "ip address flush dev mesh0; echo 1 >/proc/sys/net/ipv6/conf/mesh0/disable_ipv6
            ip link add br-wifi up type bridge; ip link set mesh0 master br-wifi
            ip address add {own}/24 dev br-wifi"
        ));
    }
    gateway.sh(&format!(
        "ip link add cable up master br-wifi type veth peer name cable netns {}",
        router.name
    ));
    router.sh("ip link set cable up; ip address add 10.0.0.254/24 dev cable");
    for (node, router) in [(&mut gateway, "10.0.0.254"), (&mut member, GATEWAY)] {
        node.sh(&format!(
            "ip route add default via {router}; ping -c1 -w5 {router}"
        ));
        node.start("", "mesh0 --open");
    }
    within(10, || follows(&member, GATEWAY));
    for (node, is_gateway) in [(&member, false), (&gateway, true)] {
        let status = node.status();
        assert_eq!((status.gateway, status.peers.len()), (is_gateway, 1));
        assert!(status.checks["firewall"]);
    }
}

#[test]
#[ignore = "needs root"]
fn an_exit_listens_on_the_cable_to_another_exit_and_never_on_its_uplink() {
    let mut nodes = Node::pair();
    for (node, other) in nodes.iter_mut().zip([GATEWAY, MEMBER]) {
        node.sh(&format!(
            "ip link add wan up type dummy; ip route add default dev wan
            ip link add cable up type dummy; ip route replace {other} dev cable"
        ));
        node.start("", "mesh0 --open");
    }
    // A port that the daemon holds on a device cannot be bound there again.
    let is_held = |device: &str| {
        nodes[0].enter(|| {
            let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
            socket.bind_device(Some(device.as_bytes())).unwrap();
            socket
                .bind(&SocketAddr::from(([0; 4], CONTROL_PORT)).into())
                .is_err()
        })
    };
    within(15, || is_held("cable"));
    assert!(!is_held("wan"));
}
