//! Whether the control port is open, and the rule that opens it.

use std::collections::BTreeSet;

use meshpace_common::CONTROL_PORT;

use super::checks::Check;
use crate::{
    netlink::{device_name, firewall::input_chains},
    system::shell_word,
};

pub const FIREWALL: &str = "firewall";

/// `closed` holds the devices on which a knock was not let in.
pub fn check(closed: &BTreeSet<u32>) -> Check {
    let names: Vec<_> = closed.iter().copied().filter_map(device_name).collect();
    if names.is_empty() {
        return Check::passed(FIREWALL, format!("UDP port {CONTROL_PORT} is open"));
    }
    Check::failed(
        FIREWALL,
        format!(
            "the firewall closes UDP port {CONTROL_PORT} on {}",
            names.join(", ")
        ),
        "this node hears no other and gets no limits",
        format!(
            "run `{}`, and add that rule to the firewall's config",
            opening_command(&names, &input_chains())
        ),
    )
}

/// A packet must pass every chain. A node that has none uses the older iptables.
fn opening_command(devices: &[String], chains: &[String]) -> String {
    let mut commands = Vec::new();
    for chain in chains {
        let devices = devices.join("\", \"");
        let rule = format!(
            "insert rule {chain} iifname {{ \"{devices}\" }} udp dport {CONTROL_PORT} accept"
        );
        commands.push(format!("nft {}", shell_word(&rule)));
    }
    for device in devices.iter().filter(|_| chains.is_empty()) {
        for program in ["iptables", "ip6tables"] {
            let device = shell_word(device);
            commands.push(format!(
                "{program} -I INPUT -i {device} -p udp --dport {CONTROL_PORT} -j ACCEPT"
            ));
        }
    }
    commands.join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_suits_the_firewall_and_keeps_names_from_the_shell() {
        let devices = ["mesh0".into(), "a;b".into()];
        assert_eq!(
            opening_command(&devices, &["inet fw4 input".into()]),
            r#"nft 'insert rule inet fw4 input iifname { "mesh0", "a;b" } udp dport 7468 accept'"#
        );
        assert_eq!(
            opening_command(&devices[1..], &[]),
            "iptables -I INPUT -i 'a;b' -p udp --dport 7468 -j ACCEPT; \
             ip6tables -I INPUT -i 'a;b' -p udp --dport 7468 -j ACCEPT"
        );
    }
}
