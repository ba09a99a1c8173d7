//! LibreMesh: Babel on one VLAN, batman-adv on another, and `anygw` as every client's router.

use std::time::Duration;

use meshpace_formats::{NodeId, Scenario, mac_text};

use super::{
    ANYCAST, SHARED_SUBNETS, Stack, bridge_clients, device_mac, lines, mesh_wires, radios, upstream,
};
use crate::deployed::batman;

pub const ORIGINATOR_INTERVAL: Duration = Duration::from_secs(2);
pub const WAN: &str = "wan";
const BABEL_VLAN: u16 = 17;
/// A community's name decides it, from 29 to 284.
const BATMAN_VLAN: u16 = 29;
const ANYGW_MAC: &str = "aa:aa:aa:0d:fe:aa";

/// No node's own address is among these, so Babel has no route to a node.
const EXPORTS: &str = "\
redistribute ip fc00::/7 allow
redistribute ip 2000::/3 allow
redistribute ip ::/0 le 0 allow
redistribute ip 10.0.0.0/8 allow
redistribute ip 172.16.0.0/12 allow
redistribute ip 0.0.0.0/0 le 0 allow
redistribute local deny
redistribute deny
";

pub fn stack(scenario: &Scenario, node: NodeId) -> Stack {
    let (own, mac) = (scenario.addresses(node), device_mac(node, 0));
    let ((anygw4, anygw6), [subnet4, subnet6]) = (ANYCAST, SHARED_SUBNETS);
    let (ipv4, ipv6) = (own.ipv4, own.ipv6);
    let mut devices = lines(&format!(
        "link set lo up
        link add bat0 type batadv ra BATMAN_IV
        link add br-lan address {mac} up type bridge mcast_snooping 0
        link set bat0 master br-lan up
        address add {ipv4}/16 dev br-lan
        address add {ipv6}/64 dev br-lan
        link add link br-lan name anygw address {ANYGW_MAC} up type macvlan
        address add {anygw4}/16 dev anygw metric 2147483647
        address add {anygw6}/64 dev anygw metric 2147483647
        route add {subnet4} dev anygw table 170
        route add {subnet6} dev anygw table 170
        rule add from {anygw4} lookup 170"
    ));
    let on_air = scenario.radios_of(node);
    let on_air = on_air.map(|r| {
        (
            scenario.interface(r),
            1536,
            mac_text(scenario.batman_port(r)),
        )
    });
    let wired = mesh_wires(scenario, node);
    let wired = wired.map(|wire| (format!("wire{wire}"), 1500, device_mac(node, wire + 1)));
    for (port, mtu, batman_mac) in on_air.chain(wired) {
        let vlan = format!("mtu {} up type vlan protocol 802.1ad id", mtu - 4);
        devices.extend(lines(&format!(
            "link set {port} mtu {mtu} up
            link add link {port} name {port}_{BABEL_VLAN} {vlan} {BABEL_VLAN}
            address add {ipv4}/32 dev {port}_{BABEL_VLAN}
            link add link {port} name {port}_{BATMAN_VLAN} address {batman_mac} {vlan} {BATMAN_VLAN}
            link set {port}_{BATMAN_VLAN} master bat0"
        )));
    }
    devices.extend(bridge_clients(scenario, node, "br-lan"));
    if scenario.nodes[node].gateway {
        devices.extend(upstream::wan_lease(node, WAN));
        let router = upstream::ROUTER_LINK_LOCAL;
        devices.push(format!(
            "route add ::/0 via {router} dev {WAN} proto static"
        ));
    }
    let mut commands = lines(&format!(
        "ip -6 rule add from {anygw6} lookup 170
        sysctl -w net.ipv4.conf.all.rp_filter=2
        batctl meshif bat0 gw_mode client
        batctl meshif bat0 distributed_arp_table 0
        batctl meshif bat0 multicast_forceflood 1"
    ));
    commands.push(batman::set_interval(batman::LEARNING_INTERVAL));
    Stack {
        devices,
        firewall: firewall(),
        commands,
    }
}

/// babeld's configuration, and its devices on the air.
pub fn babel(scenario: &Scenario, node: NodeId) -> (String, Vec<String>) {
    let vlan = |port| format!("{port}_{BABEL_VLAN}");
    let on_air: Vec<_> = radios(scenario, node).map(vlan).collect();
    let wired = mesh_wires(scenario, node).map(|wire| vlan(format!("wire{wire}")));
    let devices = on_air.iter().cloned().chain(wired);
    let interfaces = devices.map(|device| format!("interface {device} type wireless\n"));
    (interfaces.collect::<String>() + EXPORTS, on_air)
}

fn firewall() -> String {
    format!(
        r#"table inet fw4 {{
            chain input {{
                type filter hook input priority filter
                ct state established,related accept
                meta l4proto {{ icmp, ipv6-icmp }} accept
                iifname "{WAN}" reject
            }}
            chain forward {{
                type filter hook forward priority filter
                ct state established,related accept
                iifname "{WAN}" reject
            }}
        }}
        table bridge anygw {{
            chain forward {{
                type filter hook forward priority filter
                ether daddr {ANYGW_MAC} drop
            }}
            chain postrouting {{
                type filter hook postrouting priority srcnat
                oifname "bat0" ether saddr {ANYGW_MAC} drop
                oifname "bat0" icmpv6 type {{ nd-router-solicit, nd-router-advert }} drop
            }}
        }}
        "#
    )
}
