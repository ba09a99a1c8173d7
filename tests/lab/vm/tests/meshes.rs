//! The daemon beside the software that deployed meshes run.

use meshpace_formats::{RunResult, RunSpec, Scenario};
use meshpace_vm::RunOptions;
use serde_json::Value;

/// A chain of three, with a client at its far end.
const CHAIN: &str = r#"
phy = "b"
node = [{ name = "gw", gateway = true }, { name = "near" }, { name = "far" }, { name = "laptop" }]
link = [{ between = ["near", "gw"], mbps = 11 }, { between = ["far", "near"], mbps = 11 }]
sense = [{ between = ["far", "gw"] }]
wire = [{ between = ["laptop", "far"], mbps = 100 }]
"#;

/// The result, and the words that the script printed.
fn run(rest: &str, script: &str) -> (RunResult, Vec<String>) {
    let scenario = Scenario::parse("test", &format!("{CHAIN}{rest}"));
    let scenario = scenario.unwrap_or_else(|problem| panic!("{problem}"));
    let options = RunOptions {
        script: Some(script.into()),
        ..RunOptions::default()
    };
    let spec = RunSpec::new("auto".parse().unwrap(), 1);
    let run = meshpace_vm::run(&scenario, &spec, &options).unwrap();
    let exit = run.script.unwrap();
    assert_eq!(exit.code, 0, "{}", exit.output);
    let words = exit.output.split_whitespace().map(String::from);
    (run.result, words.collect())
}

fn status(result: &RunResult, node: usize) -> &Value {
    &result.nodes[node].status.as_ref().unwrap()["interfaces"][0]
}

/// The names of the flows that carry something at a node.
fn busy_flows(result: &RunResult, node: usize) -> Vec<String> {
    let flows = status(result, node)["flows"].as_array().unwrap().iter();
    let busy = flows.filter(|flow| flow["rate_bps"].as_f64().unwrap() > 50e3);
    let name = |flow: &Value| {
        ["node", "direction"]
            .map(|k| flow[k].as_str().unwrap())
            .join(" ")
    };
    busy.map(name).collect()
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn batman_adv_on_a_vlan_paces_a_clients_fragments_as_its_originators() {
    let (result, _) = run(
        r#"duration_s = 6
        warmup_s = 3
        network = { routing = "batman-adv", tags = ["802.1ad"], fragments = true }
        flow = [{ name = "up", kind = "udp", path = ["laptop", "far", "near", "gw"], mbps = 0.6, max_mbps = 0.3 }]"#,
        "",
    );
    // Dropping fragments one by one would leave half of this.
    let goodput = result.flows[0].goodput_mbps;
    assert!((0.26..0.31).contains(&goodput), "{goodput}");
    for node in 0..3 {
        assert_eq!(busy_flows(&result, node), ["02:00:00:00:02:00 up"]);
        assert_eq!(status(&result, node)["gateway"], node == 0);
    }
    // Out of radio range, so its messages came by the bridge.
    let peers = status(&result, 0)["peers"].as_array().unwrap();
    assert!(peers.iter().any(|peer| peer["mac"] == "02:00:00:00:02:00"));
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn under_babeld_a_far_nodes_clients_are_one_flow_and_the_role_follows_the_uplink() {
    let script = r#"
        role() { sleep 1; MESHPACE_RUN_DIR=/run/meshpace-$1 meshpace status --json | grep -o '"gateway": *[a-z]*' | grep -o '[a-z]*$'; }
        role near
        ip -n gw link set uplink carrier off; role gw
        ip -n gw link set uplink carrier on; role gw"#;
    let (result, roles) = run(
        r#"duration_s = 6
        network = { routing = "babeld" }
        flow = [
          { name = "v4", kind = "udp", path = ["gw", "near", "far", "laptop"], mbps = 0.15 },
          { name = "v6", kind = "udp", path = ["gw", "near", "far"], mbps = 0.15, ipv6 = true },
        ]"#,
        script,
    );
    assert_eq!(roles, ["false", "false", "true"]);
    for node in 0..3 {
        assert_eq!(busy_flows(&result, node), ["10.0.0.3 down"]);
    }
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn the_lab_notices_a_lost_neighbour() {
    for routing in ["babeld", "batman-adv"] {
        let text = format!(
            r#"{CHAIN}duration_s = 15
            network = {{ routing = "{routing}" }}
            flow = [{{ name = "ping", kind = "probe", path = ["laptop", "far"] }}]
            event = [
              {{ at_s = 0, between = ["near", "gw"], up = false }},
              {{ at_s = 0, between = ["far", "near"], loss = 1 }},
            ]"#
        );
        let scenario = Scenario::parse("test", &text).unwrap();
        let spec = RunSpec::new("stock".parse().unwrap(), 1);
        let run = meshpace_vm::run(&scenario, &spec, &RunOptions::default()).unwrap();
        let losses = run
            .result
            .nodes
            .iter()
            .map(|n| n.lost_neighbours_at_s.len());
        assert_eq!(losses.collect::<Vec<_>>(), [0, 1, 1, 0], "{routing}");
    }
}
