//! The stacks carry every kind of flow, and have the traits that make their firmware hard.

use crate::{run, scenario};

/// Two exits, a node with two radios, a cable between nodes, and a client behind a client.
const EVERYTHING: &str = r#"
phy = "b"
duration_s = 5
node = [
  { name = "gw", gateway = true }, { name = "gw2", gateway = true },
  { name = "near" }, { name = "near-b", radio_of = "near" }, { name = "far" }, { name = "shed" }, { name = "other" },
  { name = "laptop" }, { name = "phone" }, { name = "pc" }, { name = "web" }, { name = "web2" },
]
link = [
  { between = ["near", "gw"], mbps = 11 },
  { between = ["far", "near-b"], mbps = 11 },
  { between = ["gw", "gw2"], mbps = 11 },
  { between = ["other", "gw2"], mbps = 11 },
  { between = ["other", "gw"], mbps = 11 },
]
sense = [{ between = ["near", "gw2", "other"] }, { between = ["shed", "far"] }]
wire = [
  { between = ["laptop", "far"], mbps = 100 },
  { between = ["laptop", "phone"], mbps = 100 },
  { between = ["shed", "far"], mbps = 100 },
  { between = ["pc", "other"], mbps = 100 },
  { between = ["web", "gw"], mbps = 100, delay_ms = 5 },
  { between = ["web2", "gw2"], mbps = 100, delay_ms = 10 },
]
flow = [
  { name = "up", kind = "tcp", path = ["phone", "laptop", "far", "near-b", "near", "gw", "web"], mbps = 0.1 },
  { name = "down", kind = "udp", path = ["web", "gw", "near", "near-b", "far", "laptop"], mbps = 0.1, ipv6 = true },
  { name = "shed", kind = "tcp", path = ["web", "gw", "near", "near-b", "far", "shed"], mbps = 0.1 },
  { name = "pc", kind = "tcp", path = ["web2", "gw2", "other", "pc"], mbps = 0.1 },
  { name = "across", kind = "udp", path = ["near", "gw", "gw2", "web2"], mbps = 0.1 },
  { name = "inside", kind = "udp", path = ["near", "gw"], mbps = 0.1 },
]"#;

/// `answers NODE ADDRESS PORT` says whether TCP from `near` gets past that node's firewall.
const PRELUDE: &str = r#"
on() { ip netns exec "$@"; }
not() { if "$@"; then return 1; fi; }
answers() {
    on "$1" nc -l -p "$3" -e true &
    sleep 0.1
    on near nc -w 1 "$2" "$3" </dev/null
}
"#;

fn carries_every_flow(firmware: &str, mesh: &str, traits: &str) {
    let script = format!("{PRELUDE}{traits}");
    let result = run("stack", &scenario(firmware, mesh), "stock", Some(&script));
    for flow in &result.flows {
        let mbps = flow.goodput_mbps;
        assert!((0.09..0.11).contains(&mbps), "{}: {mbps}", flow.name);
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_gluon_has_a_distant_gateway_and_no_ipv4() {
    let traits = r#"
        [ "$(on near batctl if | cut -d: -f1 | sort | xargs)" = "mesh0 mesh1 primary0" ]
        [ "$(on near ip -o -4 address show scope global | awk '{ print $2 }')" = local-node ]
        on gw batctl gw_mode | grep client
        on gw batctl gwl | grep '^\*.*mesh-vpn'
        [ "$(on far batctl o -H | grep -c '^ \* 0e:')" = 100 ]
        on near nft list chain inet fw4 input_mesh | grep 'udp dport 7468 accept'
        answers gw fd00::1:1 22
        not answers gw fd00::1:1 80
        sleep 2
        on gw batctl s | grep 'frag_rx: [1-9]'"#;
    let site = format!("network.originators = 100\n{EVERYTHING}");
    carries_every_flow("gluon", &site, traits);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_libremesh_routes_uploads_and_bridges_downloads() {
    let traits = r#"
        on other ip route get 198.18.0.12 from 10.0.2.10 iif anygw | grep 'via 10.0.1.2 dev wlan0-mesh_17'
        on gw2 ip route get 10.0.2.10 | grep 'dev br-lan'
        [ "$(on far cat /sys/class/net/wlan0-mesh_29/address)" != "$(on far cat /sys/class/net/wlan0-mesh/address)" ]
        answers gw 10.0.1.1 80
        sleep 2
        on pc ip neighbour show 10.0.0.1 | grep aa:aa:aa"#;
    carries_every_flow("libremesh", EVERYTHING, traits);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_aredn_routes_by_policy_and_has_no_fq() {
    let traits = r#"
        on far iw dev wlan0 info | grep IBSS
        on far tc qdisc show dev wlan0 | grep 'cake.*root.*unlimited diffserv4.* nat nowash ack-filter'
        not on far tc qdisc add dev br-wifi root fq
        on far ip route get 198.18.0.11 | grep 'dev br-wan table 28'
        on far ip route get 198.18.0.11 from 10.0.0.6 iif br-dtdlink | grep 'via 169.254.*wlan0 table 22'
        on gw ip route get 198.18.0.11 from 10.0.0.3 iif wlan0 | grep 'dev br-wan table 28'
        on near nft list chain inet fw4 input_wifi | grep 'udp dport 7468 accept'
        answers gw 10.0.0.1 80
        not answers gw 10.0.0.1 81"#;
    let mesh = EVERYTHING.replace(r#"name = "far""#, r#"name = "far", private_uplink = true"#);
    carries_every_flow("aredn", &mesh, traits);
}
