//! AREDN: Babel between link-local addresses on an IBSS, policy routing, and CAKE on each radio.

use std::net::Ipv4Addr;

use meshpace_formats::{NodeId, Scenario};

use super::{Stack, bridge_clients, device_mac, lines, mesh_wires, radios, upstream};

pub const WAN: &str = "br-wan";
/// Bridges the cables to other nodes.
const CABLES: &str = "br-dtdlink";

/// The routing tables in the order that they are tried.
const LOOKUPS: [u8; 8] = [29, 20, 21, 27, 28, 23, 22, 99];
const WAN_SUBNET: u8 = 27;
/// The node's own default route, and that of a neighbour on a cable.
const UPLINKS: [u8; 2] = [28, 23];
const BLACKHOLE: u8 = 99;

const BABEL: &str = "\
export-table 20
import-table 28
import-table 29
kernel-priority 1
smoothing-half-life 10
default hello-interval 4 update-interval 60 rtt-decay 42 rtt-min 10 rtt-max 50 max-rtt-penalty 4000
interface br-dtdlink type wired rxcost 96 enable-timestamps false split-horizon true
redistribute local ip 10.0.0.0/8 ge 24 allow
redistribute ip 10.0.0.0/8 ge 24 allow
redistribute local deny
install ip 0.0.0.0/0 eq 0 table 22
";

/// The node's address on its LAN, whose hosts are numbered from 2.
pub fn lan_address(node: NodeId) -> Ipv4Addr {
    Ipv4Addr::new(10, 1, node as u8 + 1, 1)
}

pub fn stack(scenario: &Scenario, node: NodeId) -> Stack {
    let (own, lan, host) = (scenario.addresses(node).ipv4, lan_address(node), node + 1);
    let shares_uplink = scenario.nodes[node].gateway;
    let mut devices = lines(&format!(
        "link set lo up
        link add br-mesh up type bridge
        address add {own}/32 dev br-mesh
        link add br-wifi up type bridge
        link add br-lan address {} up type bridge
        address add {lan}/24 dev br-lan
        route add 10.1.{host}.0/24 dev br-lan table 29 proto static
        link add {CABLES} address {} up type bridge mcast_snooping 0
        route add blackhole 0.0.0.0/0 table {BLACKHOLE}",
        device_mac(node, 0),
        device_mac(node, 1),
    ));
    devices.extend(bridge_clients(scenario, node, "br-lan"));
    for wire in mesh_wires(scenario, node) {
        // Isolated, so that a ring of cables is no loop.
        devices.extend(lines(&format!(
            "link set wire{wire} up
            link add link wire{wire} name wire{wire}.2 master {CABLES} up type vlan id 2
            link set wire{wire}.2 type bridge_slave isolated on"
        )));
    }
    let mesh = radios(scenario, node).chain([CABLES.to_owned()]);
    for (device, block) in mesh.zip(1..) {
        devices.push(format!(
            "address add 169.254.{block}.{host}/16 dev {device} scope link"
        ));
        let open = |table| table != WAN_SUBNET && (shares_uplink || !UPLINKS.contains(&table));
        devices.extend(rules(&format!("iif {device}"), 10, open));
    }
    // The owner of a private uplink has chosen to send the LAN's traffic through the mesh.
    let open = |table| !scenario.nodes[node].private_uplink || !UPLINKS.contains(&table);
    devices.extend(rules("iif br-lan", 10, open));
    devices.extend(rules("from all", 110, |table| table != BLACKHOLE));
    if scenario.nodes[node].private_uplink {
        devices.push(format!("link add {WAN} type dummy"));
    }
    if shares_uplink || scenario.nodes[node].private_uplink {
        let (subnet, router) = (upstream::wan_subnet(node), upstream::wan_host(node, 1));
        devices.extend(upstream::wan_lease(node, WAN));
        devices.extend([
            format!("route add {subnet} dev {WAN} table {WAN_SUBNET}"),
            format!("route add default via {router} table 28 proto static"),
        ]);
    }
    let cake =
        |radio| format!("tc qdisc replace dev {radio} root cake diffserv4 nowash ack-filter nat");
    Stack {
        devices,
        firewall: firewall(own, shares_uplink),
        commands: radios(scenario, node).map(cake).collect(),
    }
}

/// Commands for `ip` that send the chosen packets through the open tables.
fn rules(chosen: &str, first_priority: u32, is_open: impl Fn(u8) -> bool) -> Vec<String> {
    let lookups = LOOKUPS.into_iter().zip((first_priority..).step_by(10));
    let rule = |(table, priority)| format!("rule add pref {priority} {chosen} lookup {table}");
    lookups.filter(|l| is_open(l.0)).map(rule).collect()
}

/// babeld's configuration, and its devices on the air.
pub fn babel(scenario: &Scenario, node: NodeId) -> (String, Vec<String>) {
    let mut config = BABEL.to_owned();
    if scenario.nodes[node].gateway {
        config += "redistribute ip 0.0.0.0/0 eq 0 allow\n";
    }
    let on_air: Vec<_> = radios(scenario, node).collect();
    for radio in &on_air {
        config += &format!(
            "interface {radio} type wireless enable-timestamps true rxcost 256 split-horizon false\n"
        );
    }
    (config, on_air)
}

fn firewall(own: Ipv4Addr, shares_uplink: bool) -> String {
    let listed = "meta l4proto { icmp, ipv6-icmp } accept; \
        tcp dport { 23, 80, 2222, 8080, 9623 } accept; udp dport { 161, 6696 } accept; reject;";
    let to_wan = if shares_uplink { "accept" } else { "reject" };
    format!(
        r#"table inet fw4 {{
            chain input_wifi {{ {listed} }}
            chain input_dtdlink {{ {listed} }}
            chain input_vpn {{ {listed} }}
            chain input {{
                type filter hook input priority filter
                ct state established,related accept
                iifname "wlan*" jump input_wifi
                iifname "br-wifi" jump input_wifi
                iifname "{CABLES}" jump input_dtdlink
                iifname "wg*" jump input_vpn
                iifname "{WAN}" reject
            }}
            chain forward {{
                type filter hook forward priority filter
                ct state established,related accept
                iifname "{WAN}" reject
                iifname != "br-lan" oifname "{WAN}" {to_wan}
            }}
            chain srcnat {{
                type nat hook postrouting priority srcnat
                ip saddr 169.254.0.0/16 fib daddr type != broadcast snat ip to {own}
            }}
        }}
        "#
    )
}
