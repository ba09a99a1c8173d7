//! Debian's Prometheus scrapes a gateway with the files in `deploy/`.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use meshpace_vm::Guest;
use serde_json::Value;

use crate::{goodput, logs, run};

/// One flow each way, so that the gateway both allocates and enforces.
const FLOWS: &str = r#"flow = [
  { name = "up", kind = "udp", path = ["slow", "gw"], mbps = 1 },
  { name = "down", kind = "udp", path = ["gw", "fast"], mbps = 4 },
]"#;
const IP_BYTES_PER_PAYLOAD_BYTE: f64 = 1500.0 / 1472.0;

fn deploy(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../../deploy")
        .join(file)
}

fn program(name: &str) -> PathBuf {
    let folder = std::env::var_os("PROMETHEUS_DIR").unwrap_or("/usr/bin".into());
    Path::new(&folder).join(name)
}

fn dashboard_queries() -> Vec<String> {
    let dashboard = fs::read(deploy("grafana/meshpace.json")).unwrap();
    let dashboard: Value = serde_json::from_slice(&dashboard).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
    let queries = targets.map(|target| target["expr"].as_str().unwrap());
    let filled = queries.map(|q| {
        q.replace("$instance", ".+")
            .replace("$__rate_interval", "10s")
    });
    filled.collect()
}

/// The values that the script got for its query number `index`.
fn answer(index: usize) -> Vec<f64> {
    let text = fs::read(logs("prometheus").join(format!("answer-{index}"))).unwrap();
    let answer: Value = serde_json::from_slice(&text).unwrap();
    let series = answer["data"]["result"].as_array().unwrap().iter();
    let values = series.map(|series| series["value"][1].as_str().unwrap().parse().unwrap());
    values.collect()
}

#[test]
#[ignore = "starts a VM; run `cargo xtask test --all`"]
fn slow_its_rates_agree_with_the_receivers_and_every_dashboard_query_has_data() {
    let (up, down) = (
        r#"{node="10.0.0.2",direction="up"}"#,
        r#"{node="10.0.0.3",direction="down"}"#,
    );
    let mut queries = vec![
        format!("rate(meshpace_flow_received_bytes_total{up}[15s])"),
        format!("rate(meshpace_flow_sent_bytes_total{down}[15s])"),
        format!("avg_over_time(meshpace_flow_rate_bytes_per_second{up}[15s])"),
        format!("avg_over_time(meshpace_flow_rate_bytes_per_second{down}[15s])"),
    ];
    queries.extend(dashboard_queries());
    let mut script = String::from(
        "cd /prometheus; sed -i s/15s/1s/ prometheus.yml
        on gw prometheus --config.file=prometheus.yml --storage.tsdb.path=data \
            --web.listen-address=127.0.0.1:9090 >/out/prometheus.log 2>&1 &
        at 25; now=$(date +%s)
        on gw wget -qO /out/metrics http://127.0.0.1:9468/metrics\n",
    );
    for (index, query) in queries.iter().enumerate() {
        let query: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
        let url = format!("http://127.0.0.1:9090/api/v1/query?time=$now&query={query}");
        script += &format!("on gw wget -qO /out/answer-{index} \"{url}\"\n");
    }
    let files = ["prometheus/prometheus.yml", "prometheus/alerts.yml"];
    let guest = Guest {
        programs: vec![program("prometheus")],
        files: files.map(|file| (deploy(file), file.into())).into(),
        ..Guest::default()
    };
    let result = run("prometheus", 27, FLOWS, guest, &script);

    // The gateway counts a packet as sent before its radio's own AQM may drop it. On Linux 6.12
    // the lab's losses are those alone.
    let dropped_by_radio: f64 = result.nodes[0].loss_series[10..25].iter().sum();
    let lost_mbps = [0.0, dropped_by_radio * 1500.0 * 8e-6 / 15.0];
    for (index, query) in queries.iter().enumerate() {
        let values = answer(index);
        assert!(!values.is_empty(), "no data for {query}");
        if index < 4 {
            let received = goodput(&result, index % 2, 10..25) * IP_BYTES_PER_PAYLOAD_BYTE;
            let (counted, lost) = (values[0] * 8e-6, lost_mbps[index % 2]);
            println!("{counted:.3} counted, {received:.3} received, {lost:.3} lost: {query}");
            assert!((0.95..1.05).contains(&(counted / (received + lost))));
            assert!(lost < 0.1 * received);
        }
    }
    for words in [
        "check metrics",
        "check config prometheus.yml",
        "test rules alerts-test.yml",
    ] {
        let mut promtool = Command::new(program("promtool"));
        promtool
            .args(words.split(' '))
            .current_dir(deploy("prometheus"));
        promtool.stdin(File::open(logs("prometheus").join("metrics")).unwrap());
        assert!(promtool.status().unwrap().success(), "promtool {words}");
    }
}
