//! Multirate RED on real mac80211 stations.

use meshpace_formats::{Policy, RunSpec, Scenario};
use meshpace_vm::RunOptions;

#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn a_station_that_slows_down_is_repriced_within_a_second() {
    for (ap, interface_type) in [(true, "AP"), (false, "mesh")] {
        let text = format!(
            "phy = 'g'\nduration_s = 3\n\
             node = [{{ name = 'gw', gateway = true, ap = {ap} }}, {{ name = 'a' }}]\n\
             link = [{{ between = ['gw', 'a'], mbps = 54 }}]\n\
             flow = [{{ name = 'x', kind = 'udp', path = ['gw', 'a'], mbps = 4 }}]\n\
             event = [{{ at_s = 1, between = ['gw', 'a'], mbps = 6 }}]\n\
             meshpace = {{ preset = 'paper' }}"
        );
        let script = "export MESHPACE_RUN_DIR=/run/meshpace-gw; \
            for pause in 0.8 1.1; do sleep $pause; meshpace status --json; done; \
            ip netns exec gw iw dev mesh0 info | awk '/type/ { print $2 }'";
        let options = RunOptions {
            script: Some(script.into()),
            ..RunOptions::default()
        };
        let spec = RunSpec::new(Policy::Meshpace("mred"), 1);
        let run = meshpace_vm::run(&Scenario::parse("test", &text).unwrap(), &spec, &options);
        let output = run.unwrap().script.unwrap().output;
        let lines: Vec<_> = output.lines().collect();
        for (line, mbps) in lines.iter().zip([22.42, 5.08]) {
            let status: serde_json::Value = serde_json::from_str(line).unwrap();
            let hop = &status["interfaces"][0]["mred"]["next_hops"][0];
            let measured = hop["effective_rate_bps"].as_f64().unwrap() / 1e6;
            assert!((measured - mbps).abs() < 0.1, "{interface_type}: {hop}");
        }
        assert_eq!(lines[2], interface_type);
    }
}
