//! With nothing but its package's settings, the daemon makes sense of each firmware's mesh.

use meshpace_formats::{NodeId, RunResult, Scenario, mac_text};
use serde_json::Value;

use crate::{run, scenario};

/// One node's client downloads over two hops, and the other's uploads. The upload is the smaller,
/// because on LibreMesh its first quarter of a second falls to `others`, and the run is short.
const CHAIN: &str = r#"
phy = "b"
duration_s = 10
node = [{ name = "gw", gateway = true }, { name = "near" }, { name = "far" },
        { name = "pc" }, { name = "laptop" }, { name = "web" }]
link = [{ between = ["near", "gw"], mbps = 11 }, { between = ["far", "near"], mbps = 11 }]
sense = [{ between = ["far", "gw"] }]
wire = [{ between = ["pc", "near"], mbps = 100 }, { between = ["laptop", "far"], mbps = 100 },
        { between = ["web", "gw"], mbps = 100, delay_ms = 5 }]
flow = [
  { name = "down", kind = "tcp", path = ["web", "gw", "near", "far", "laptop"], mbps = 0.4, start_s = 4 },
  { name = "up", kind = "tcp", path = ["pc", "near", "gw", "web"], mbps = 0.2, start_s = 4 },
]"#;

/// Two exits that hear each other. Clients and nodes send both ways, by IPv4 and IPv6.
const TWO_EXITS: &str = r#"
phy = "b"
duration_s = 20
node = [{ name = "gw", gateway = true }, { name = "gw2", gateway = true },
        { name = "near" }, { name = "far" }, { name = "other" },
        { name = "laptop" }, { name = "pc" }, { name = "web" }, { name = "web2" }]
link = [{ between = ["near", "gw"], mbps = 11 }, { between = ["far", "near"], mbps = 11 },
        { between = ["gw", "gw2"], mbps = 11 }, { between = ["other", "gw2"], mbps = 11 }]
sense = [{ between = ["gw", "gw2", "near", "far", "other"] }]
wire = [{ between = ["laptop", "far"], mbps = 100 }, { between = ["pc", "other"], mbps = 100 },
        { between = ["web", "gw"], mbps = 100, delay_ms = 5 }, { between = ["web2", "gw2"], mbps = 100, delay_ms = 5 }]
flow = [
  { name = "far-down", kind = "tcp", path = ["web", "gw", "near", "far", "laptop"], mbps = 0.2, start_s = 10 },
  { name = "far-up", kind = "udp", path = ["laptop", "far", "near", "gw", "web"], mbps = 0.2, start_s = 10, ipv6 = true },
  { name = "near-up", kind = "tcp", path = ["near", "gw", "web"], mbps = 0.2, start_s = 10 },
  { name = "other-down", kind = "udp", path = ["web2", "gw2", "other", "pc"], mbps = 0.2, start_s = 10, ipv6 = true },
  { name = "other-up", kind = "tcp", path = ["pc", "other", "gw2", "web2"], mbps = 0.2, start_s = 10 },
]"#;

fn status(result: &RunResult, node: NodeId) -> &Value {
    &result.nodes[node].status.as_ref().unwrap()["interfaces"][0]
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().unwrap().iter()
}

fn assert_finds_exit_and_peers(scenario: &Scenario, status: &Value, node: NodeId) {
    let exit = scenario.exit_of(node).unwrap();
    assert_eq!(status["gateway"], node == exit, "{status:#}");
    assert_eq!(status["open"], true);
    assert_ne!(status["checks"]["firewall"], false, "{status:#}");
    if node != exit {
        let (activity, own) = (status["activity"][0].as_str(), scenario.addresses(exit));
        let followed = activity.unwrap().split("following the gateway ").nth(1);
        let names = [own.ipv4.to_string(), own.ipv6.to_string()];
        assert!(
            names.iter().any(|name| Some(&**name) == followed),
            "{status:#}"
        );
    }
    for peer in (0..scenario.radios()).filter(|&p| scenario.link_between(node, p).is_some()) {
        let mac = mac_text(scenario.addresses(peer).mac);
        let found = list(&status["peers"]).any(|peer| peer["mac"] == mac);
        assert!(found, "no peer {mac} in {status:#}");
    }
}

/// Each flow's bytes must show under its node and direction wherever it is on the air.
fn assert_attributes(scenario: &Scenario, status: &Value, node: NodeId) {
    let bytes = |counter: &str, chosen: &dyn Fn(&Value) -> bool| -> f64 {
        let flows = list(&status["flows"]).filter(|flow| chosen(flow));
        flows.map(|flow| flow[counter].as_f64().unwrap()).sum()
    };
    for flow in &scenario.flows {
        let owner = scenario.owner(flow);
        let is_upload = scenario.mesh_node(flow.source()) == owner;
        let (name, direction) = (
            scenario.meshpace_name(owner),
            ["down", "up"][usize::from(is_upload)],
        );
        let is_it = |row: &Value| row["node"] == name && row["direction"] == direction;
        // The last status is from before the end.
        let offered = flow.mbps.unwrap() * 1e6 / 8.0 * (flow.stop_s - flow.start_s - 0.25);
        let on_air = flow
            .path
            .windows(2)
            .filter(|hop| hop[0].max(hop[1]) < scenario.radios());
        for hop in on_air {
            for (end, counter) in hop.iter().zip(["sent_bytes", "received_bytes"]) {
                let share = bytes(counter, &is_it) / offered;
                let fits = *end != node || (0.85..1.25).contains(&share);
                assert!(fits, "{counter} of {}: {share} in {status:#}", flow.name);
            }
        }
    }
    let both = |chosen: &dyn Fn(&Value) -> bool| {
        bytes("sent_bytes", chosen) + bytes("received_bytes", chosen)
    };
    let others = both(&|row| row["node"] == "others") / both(&|_| true);
    println!(
        "{}: {:.2}% in others",
        scenario.nodes[node].name,
        others * 100.0
    );
    assert!(others < 0.02, "{others} in others: {status:#}");
}

fn makes_sense_of(firmware: &str, name: &str, mesh: &str) {
    let scenario = scenario(firmware, mesh);
    let result = run(name, &scenario, "auto", None);
    for node in scenario.routers() {
        assert_finds_exit_and_peers(&scenario, status(&result, node), node);
        assert_attributes(&scenario, status(&result, node), node);
    }
}

/// LibreMesh, because it has both batman-adv and Babel.
#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_chain_on_libremesh() {
    makes_sense_of("libremesh", "chain", CHAIN);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_two_exits_on_gluon() {
    makes_sense_of("gluon", "exits", TWO_EXITS);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_two_exits_on_libremesh() {
    makes_sense_of("libremesh", "exits", TWO_EXITS);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_two_exits_and_a_private_uplink_on_aredn() {
    let mesh = TWO_EXITS.replace(
        r#"name = "other" }"#,
        r#"name = "other", private_uplink = true }"#,
    );
    makes_sense_of("aredn", "exits", &mesh);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_a_gluon_node_with_two_radios_in_a_large_site() {
    let mesh = r#"network.originators = 2000
        phy = "g"
        duration_s = 10
        node = [{ name = "gw", gateway = true }, { name = "near" }, { name = "near-b", radio_of = "near" },
                { name = "far" }, { name = "web" }]
        link = [{ between = ["near", "gw"], mbps = 24 }, { between = ["far", "near-b"], mbps = 24 }]
        wire = [{ between = ["web", "gw"], mbps = 100 }]
        flow = [{ name = "up", kind = "udp", path = ["far", "near-b", "near", "gw", "web"], mbps = 0.4, start_s = 4 }]"#;
    let scenario = scenario("gluon", mesh);
    let result = run("radios", &scenario, "auto", None);
    let [gw, near, near_b, far] = [0, 1, 2, 3];
    for node in [gw, near, far] {
        assert_finds_exit_and_peers(&scenario, status(&result, node), node);
    }
    let second = &result.nodes[near].status.as_ref().unwrap()["interfaces"][1];
    assert_finds_exit_and_peers(&scenario, second, near_b);
    assert_attributes(&scenario, status(&result, gw), gw);
    assert_attributes(&scenario, status(&result, far), far);
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_the_lab_notices_what_is_left_behind() {
    let scenario = scenario("aredn", &CHAIN.replace("duration_s = 10", "duration_s = 5"));
    let script = "tc -n far qdisc change dev wlan0 root cake besteffort
        ip netns exec gw iw phy radio0 set frag 2000";
    let options = meshpace_vm::RunOptions {
        script: Some(script.into()),
        ..Default::default()
    };
    let spec = meshpace_formats::RunSpec::new("auto".parse().unwrap(), 1);
    let run = meshpace_vm::run(&scenario, &spec, &options).unwrap();
    let warnings = run.result.warnings.join("\n");
    for change in ["besteffort", "Fragmentation threshold: 2000"] {
        assert!(warnings.contains(change), "{warnings}");
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_a_closed_firewall_is_named_with_the_rule_that_opens_it() {
    let longer = CHAIN.replace("duration_s = 10", "duration_s = 22");
    let scenario = scenario("gluon", &longer);
    let script = r#"
        on() { MESHPACE_RUN_DIR=/run/meshpace-far ip netns exec far "$@"; }
        on nft insert rule inet fw4 input udp dport 7468 reject
        sleep 14
        on meshpace status --json | grep '"firewall": *false'
        remedy=$(on meshpace status --json | grep -o 'firewall closes[^`]*`[^`]*' | cut -d'`' -f2 | tr -d '\\')
        on sh -c "$remedy"
        sleep 4
        on meshpace status --json | grep '"firewall": *true'"#;
    let result = run("closed", &scenario, "auto", Some(script));
    assert_finds_exit_and_peers(&scenario, status(&result, 2), 2);
}
