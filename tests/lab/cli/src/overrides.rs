//! What the command line changes in every scenario of a run.

use clap::Args;
use meshpace_formats::{Driver, Firmware, ParseError, Scenario};
use serde::Serialize;
use toml::{Table, Value};

#[derive(Args, Clone, Default, Serialize)]
pub struct Overrides {
    /// The Wi-Fi driver of every node, such as ath9k or bare [default: the scenario's]
    #[arg(long)]
    driver: Option<Driver>,
    /// Build the mesh as gluon, libremesh or aredn does [default: the scenario's network]
    #[arg(long)]
    pub firmware: Option<Firmware>,
    /// A line of meshpace's config for every node, such as 'auto.lanes = false'; may be repeated
    #[arg(long, value_name = "LINE", value_parser = config_line)]
    config: Vec<Table>,
}

impl Overrides {
    /// They win over the scenario's own settings, those of single nodes included.
    pub fn apply(&self, mut scenario: Scenario) -> Result<Scenario, ParseError> {
        if let Some(firmware) = self.firmware {
            scenario.set_firmware(firmware)?;
        }
        if let Some(driver) = self.driver {
            scenario.set_driver(driver);
        }
        let nodes = scenario.nodes.iter_mut();
        let configs = nodes.filter_map(|node| node.meshpace.as_mut());
        for config in configs.chain([&mut scenario.meshpace]) {
            self.config.iter().for_each(|line| merge(config, line));
        }
        Ok(scenario)
    }

    /// A sentence for a summary, unless nothing is changed.
    pub fn describe(&self) -> Option<String> {
        let driver = self.driver.map(|driver| format!("the driver {driver}"));
        let firmware = self.firmware.map(|name| format!("the firmware {name}"));
        let lines = self.config.iter().cloned();
        let lines = lines.map(|line| format!("the config {}", Value::from(line)));
        let parts: Vec<_> = driver.into_iter().chain(firmware).chain(lines).collect();
        (!parts.is_empty()).then(|| format!("every node has {}", parts.join(", ")))
    }
}

fn config_line(text: &str) -> Result<Table, String> {
    let advice =
        "write it as in the config file, such as 'auto.lanes = false', with text in quotes";
    match text.parse::<Table>() {
        Ok(table) if table.is_empty() => Err(format!("it sets nothing; {advice}")),
        Ok(table) => Ok(table),
        Err(error) => Err(format!("{}; {advice}", error.message().trim_end())),
    }
}

fn merge(config: &mut Table, line: &Table) {
    for (key, value) in line {
        match (config.get_mut(key), value) {
            (Some(Value::Table(inner)), Value::Table(table)) => merge(inner, table),
            _ => drop(config.insert(key.clone(), value.clone())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_wins_over_the_scenario_and_keeps_the_rest_of_its_table() {
        let text = "phy = 'b'\nduration_s = 9\nmeshpace = { x = { kept = 1, set = 1 } }\n\
            node = [{ name = 'a', meshpace = { x = { set = 2 } } }, { name = 'b', meshpace = false }]\n\
            link = [{ between = ['a', 'b'], mbps = 11 }]\n\
            flow = [{ name = 'f', kind = 'tcp', path = ['a', 'b'] }]";
        let overrides = Overrides {
            driver: "bare".parse().ok(),
            firmware: None,
            config: vec![config_line("x.set = 3").unwrap()],
        };
        let scenario = overrides.apply(Scenario::parse("test", text).unwrap());
        let scenario = scenario.unwrap();
        let config = scenario.daemon_config(0).unwrap();
        assert_eq!(config, "[x]\nkept = 1\nset = 3\n");
        assert_eq!(scenario.daemon_config(1), None);
        assert_eq!(scenario.nodes[1].driver, Driver::Bare);
    }

    #[test]
    fn a_line_that_is_no_setting_is_refused() {
        for line in ["", "# x = 1", "x", "x = yes"] {
            assert!(config_line(line).unwrap_err().contains("config file"));
        }
    }
}
