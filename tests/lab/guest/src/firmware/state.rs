//! What a daemon must leave as the firmware had it.

use anyhow::Result;
use meshpace_formats::Scenario;

use crate::deployed::run;
use crate::namespace::Namespace;

/// Each mesh node's qdiscs, filters, Wi-Fi interfaces and radio settings, as lines of text.
pub struct State(Vec<String>);

impl State {
    pub fn read(scenario: &Scenario, nodes: &[Namespace]) -> Result<Self> {
        let mut state = Vec::new();
        for node in scenario.routers() {
            let mut commands = Vec::from(["tc qdisc show", "iw dev", "iw list"].map(String::from));
            for radio in scenario.radios_of(node) {
                let device = scenario.interface(radio);
                commands.extend([
                    format!("tc filter show dev {device} ingress"),
                    format!("tc filter show dev {device} egress"),
                    format!("ip link show dev {device}"),
                ]);
            }
            for command in commands {
                let printed = nodes[node].within(|| run(&command))?;
                // The rows of a queue's counters start with a number.
                let is_counters = |line: &str| {
                    line.starts_with("\t\t\t") && line.trim().starts_with(char::is_numeric)
                };
                let settings = printed.lines().filter(|line| !is_counters(line));
                let name = &scenario.nodes[node].name;
                state.extend(settings.map(|line| format!("{name}: {command}: {}", line.trim())));
            }
        }
        Ok(Self(state))
    }

    /// A warning for each line that is new or gone.
    pub fn changes(&self, now: &Self) -> Vec<String> {
        let only_in = |one: &Self, other: &Self, what: &str| -> Vec<String> {
            let lines = one.0.iter().filter(|line| !other.0.contains(line));
            let warn = |line| format!("after meshpace stopped, this {what} on {line}");
            lines.map(warn).collect()
        };
        [
            only_in(now, self, "was new"),
            only_in(self, now, "was gone"),
        ]
        .concat()
    }
}
