//! keepalived on two gateways, with the configuration that meshpace ships.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use meshpace_formats::Scenario;

use super::{Service, run};
use crate::namespace::{Namespace, label};

const EXAMPLE: &str = include_str!("../../../../../deploy/keepalived/keepalived.conf");
/// The example's.
pub const COORDINATOR: &str = "192.0.2.254";
const PATIENCE_S: u32 = 30;

/// Call it once the daemons answer. The scenario's first gateway becomes the coordinator.
pub fn start(scenario: &Scenario, namespaces: &[Namespace]) -> Result<()> {
    let (wire, gateways) = scenario
        .gateway_wire()
        .context("no wire joins the gateways")?;
    fs::create_dir_all("/etc")?;
    fs::write("/etc/passwd", "root:x:0:0::/:/bin/sh\n")?;
    fs::write("/etc/group", "root:x:0:\n")?;
    for (node, host) in gateways.into_iter().zip(1..) {
        let (label, device) = (label(scenario, node), format!("wire{wire}"));
        let config = EXAMPLE.replace("eth1", &device);
        let config = config.replace("/usr/bin/meshpace", "/bin/meshpace");
        let [parent, child] = ["pid", "vrrp"].map(|e| Service::file("keepalived", &label, e));
        let arguments = format!("-n -l -P -p {parent} -r {child} -f");
        namespaces[node].within(|| {
            run(&format!("ip address add 192.0.2.{host}/24 dev {device}"))?;
            let mut service = Service::start("keepalived", &label, &arguments, &config)?;
            for waited_s in 0.. {
                sleep(Duration::from_secs(1));
                service.check()?;
                if host > 1 || run("ip -4 address")?.contains(COORDINATOR) {
                    break;
                }
                ensure!(
                    waited_s < PATIENCE_S,
                    "keepalived on {label} took no address"
                );
            }
            Ok(())
        })?;
    }
    Ok(())
}
