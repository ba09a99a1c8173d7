//! A node's firewall: the firmware's own, the package's rule, and ports for the scenario's flows.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Result, bail};
use meshpace_formats::{Firmware, Flow, Scenario};

use crate::system::feed;

const GLUON_PACKAGE: &str = include_str!("../../../../../deploy/gluon/files/firewall.uci");
const AREDN_PACKAGE: &str = include_str!("../../../../../deploy/aredn/files/firewall.sh");
/// `nft` looks these names up.
const PROTOCOLS: &str = "icmp 1\ntcp 6\nudp 17\nipv6-icmp 58\n";

/// Loads it in the calling thread's namespace.
pub fn load(scenario: &Scenario, firmware: Firmware, own_rules: &str) -> Result<()> {
    fs::create_dir_all("/etc")?;
    fs::write("/etc/protocols", PROTOCOLS)?;
    // The lab's senders open their connections, also for a download, and may do so to a node.
    let ports = format!("{}-{}", Flow::port(0), Flow::port(scenario.flows.len()));
    let mut rules = own_rules.to_owned();
    for (chain, end) in [("input", "d"), ("forward", "d"), ("forward", "s")] {
        rules += &format!(
            "insert rule inet fw4 {chain} meta l4proto {{ tcp, udp }} th {end}port {ports} accept\n"
        );
    }
    if firmware == Firmware::Gluon {
        rules += &from_uci(GLUON_PACKAGE)?;
    }
    feed("nft", &["-f", "-"], &rules)?;
    if firmware == Firmware::Aredn {
        feed("sh", &["-e"], AREDN_PACKAGE)?;
    }
    Ok(())
}

/// What OpenWrt's firewall makes of one rule. An option that this would ignore is an error.
fn from_uci(batch: &str) -> Result<String> {
    fn option(line: &str) -> Option<(&str, &str)> {
        line.strip_prefix("set firewall.meshpace")?.split_once('=')
    }
    let options: Option<BTreeMap<_, _>> = batch.lines().map(option).collect();
    match Vec::from_iter(options.unwrap_or_default())[..] {
        [
            ("", "rule"),
            (".dest_port", port),
            (".name", name),
            (".proto", protocol),
            (".src", zone),
            (".target", "ACCEPT"),
        ] => Ok(format!(
            "insert rule inet fw4 input_{zone} {protocol} dport {port} accept comment {name}\n"
        )),
        _ => bail!("the lab cannot translate the package's firewall rule:\n{batch}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gluons_rule_is_translated_whole_or_not_at_all() {
        assert_eq!(
            from_uci(GLUON_PACKAGE).unwrap(),
            "insert rule inet fw4 input_mesh udp dport 7468 accept comment meshpace\n"
        );
        let narrower = format!("{GLUON_PACKAGE}set firewall.meshpace.src_ip=fe80::/64\n");
        assert!(from_uci(&narrower).is_err());
    }
}
