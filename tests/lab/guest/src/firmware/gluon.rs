//! Gluon: one batman-adv over radios, cables and a VPN, and a bridge that has IPv6 only.

use std::time::Duration;

use meshpace_formats::{NodeId, Scenario, mac_text};

use super::{ANYCAST, Stack, bridge_clients, device_mac, lines, mesh_wires, radios, upstream};
use crate::deployed::batman;

pub const ORIGINATOR_INTERVAL: Duration = Duration::from_secs(5);
pub const VPN: &str = "mesh-vpn";
pub const VPN_MTU: u32 = 1312;
const ANYCAST_MAC: &str = "16:41:95:40:f7:dc";

pub fn stack(scenario: &Scenario, node: NodeId) -> Stack {
    let (own, (anycast4, anycast6)) = (scenario.addresses(node), ANYCAST);
    let (mac, originator) = (device_mac(node, 0), mac_text(scenario.originator(node)));
    let mut devices = lines(&format!(
        "link set lo up
        link add bat0 address {mac} type batadv ra BATMAN_IV
        link add primary0 address {originator} mtu 1532 type dummy
        link set primary0 addrgenmode none
        link set primary0 master bat0 up
        link add br-client address {mac} up type bridge mcast_snooping 0
        link set bat0 master br-client up
        address add {}/64 dev br-client
        link add local-node address {ANYCAST_MAC} type veth peer name local-port address {mac}
        link set local-port master br-client up
        link set local-node up
        address add {anycast4}/16 dev local-node
        address add {anycast6}/128 dev local-node preferred_lft 0",
        own.ipv6
    ));
    let join = |radio| format!("link set {radio} mtu 1532 master bat0");
    devices.extend(radios(scenario, node).map(join));
    devices.extend(bridge_clients(scenario, node, "br-client"));
    for wire in mesh_wires(scenario, node) {
        let (mac, local) = (device_mac(node, wire + 1), own.link_local());
        devices.extend(lines(&format!(
            "link set wire{wire} up
            address replace {local}/64 dev wire{wire}
            link add vx_wire{wire} address {mac} type vxlan id 1 group ff02::15c local {local} \
                dev wire{wire} dstport 4789
            link set vx_wire{wire} master bat0 up"
        )));
    }
    if scenario.nodes[node].gateway {
        // The VPN's packets would leave by this. The lab's VPN is a cable of its own.
        devices.push("link add br-wan type dummy".into());
        devices.extend(upstream::wan_lease(node, "br-wan"));
        devices.push(format!("link set {VPN} master bat0 up"));
    }
    if let Some(exit) = scenario.exit_of(node) {
        let gateway = upstream::gateway_link_local(exit);
        devices.push(format!(
            "route add ::/0 via {gateway} dev br-client proto static metric 512"
        ));
    }
    let mut commands = lines(
        "batctl meshif bat0 hop_penalty 15
        batctl meshif bat0 gw_mode client",
    );
    commands.push(batman::set_interval(batman::LEARNING_INTERVAL));
    Stack {
        devices,
        firewall: firewall(),
        commands,
    }
}

/// Gluon has these rules in iptables and ebtables.
fn firewall() -> String {
    let (anycast4, anycast6) = ANYCAST;
    format!(
        r#"table inet fw4 {{
            chain input_mesh {{ tcp dport 22 accept; }}
            chain input_loc_client {{ tcp dport 22 accept; icmp type echo-request accept; }}
            chain input_wired_mesh {{ ip6 saddr fe80::/64 udp dport 4789 accept; }}
            chain input {{
                type filter hook input priority filter
                iifname "lo" accept
                ct state established,related accept
                meta l4proto ipv6-icmp accept
                iifname "mesh*" jump input_mesh
                iifname "vx_*" jump input_mesh
                iifname "br-client" jump input_mesh
                iifname "local-node" jump input_loc_client
                iifname "wire*" jump input_wired_mesh
                reject
            }}
            chain forward {{ type filter hook forward priority filter; reject; }}
        }}
        table bridge next_node {{
            chain local_only {{
                ether saddr {ANYCAST_MAC} drop
                ether daddr {ANYCAST_MAC} drop
                arp saddr ip {anycast4} drop
                arp daddr ip {anycast4} drop
                ip saddr {anycast4} drop
                ip daddr {anycast4} drop
                ip6 saddr {anycast6} drop
                ip6 daddr {anycast6} drop
            }}
            chain prerouting {{
                type filter hook prerouting priority filter
                iifname "bat0" jump local_only
            }}
            chain postrouting {{
                type filter hook postrouting priority filter
                oifname "bat0" jump local_only
            }}
            chain forward {{
                type filter hook forward priority filter
                iifname "bat0" oifname "local-port" drop
                iifname "local-port" oifname "bat0" drop
            }}
        }}
        "#
    )
}
