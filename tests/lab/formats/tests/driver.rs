//! The `driver` key.

use meshpace_formats::{Driver, Scenario};

const MESH: &str = "phy = 'n'\nduration_s = 5\ndriver = 'ath9k'
node = [{ name = 'gw', gateway = true }, { name = 'roof', driver = 'mt7915' }, { name = 'laptop' }]
link = [{ between = ['gw', 'roof'], mbps = 65 }]
flow = [{ name = 'up', kind = 'tcp', path = ['roof', 'gw'] }]
wire = [{ between = ['roof', 'laptop'], mbps = 100 }]\n";

fn drivers(scenario: &Scenario) -> Vec<Driver> {
    scenario.nodes.iter().map(|node| node.driver).collect()
}

#[test]
fn a_node_overrides_the_mesh_and_the_caller_overrides_both() {
    use Driver::*;
    let mut scenario = Scenario::parse("mesh", MESH).unwrap();
    assert_eq!(drivers(&scenario), [Ath9k, Mt7915, Ideal]);
    scenario.set_driver(Bare);
    assert_eq!(drivers(&scenario), [Bare, Bare, Ideal]);
    let plain = Scenario::parse("mesh", &MESH.replace("driver = 'ath9k'", "")).unwrap();
    assert_eq!(drivers(&plain), [Ideal, Mt7915, Ideal]);
}

#[test]
fn every_driver_reaches_the_guest() {
    for driver in Driver::ALL {
        let scenario = Scenario::parse("mesh", &MESH.replace("ath9k", driver.name())).unwrap();
        assert_eq!(scenario.nodes[0].driver, driver);
        let json = serde_json::to_string(&scenario).unwrap();
        assert_eq!(serde_json::from_str::<Scenario>(&json).unwrap(), scenario);
    }
}

#[test]
fn a_wrong_driver_gets_its_line_and_the_fix() {
    let cases = [
        (
            "ath9k",
            "b43",
            "line 3",
            "the drivers are ideal, bare, ath9k",
        ),
        ("ath9k", "ath10k-ct", "line 3", "write \"ath10k\""),
        ("mt7915", "MT7615e", "line 4", "write \"mt76\""),
        ("'ath9k'", "9", "line 3", "expected a string"),
        (
            "'laptop' }]",
            "'laptop', driver = 'bare' }]",
            "line 4",
            "has no Wi-Fi driver",
        ),
        (
            "100 }]\n",
            "100 }]\n[meshpace]\ndriver = 'bare'",
            "line 8",
            "belongs to the scenario",
        ),
    ];
    for (good, bad, line, fix) in cases {
        let error = Scenario::parse("mesh", &MESH.replace(good, bad)).unwrap_err();
        let error = error.to_string();
        assert!(
            error.contains(line) && error.contains(fix),
            "{bad}: {error}"
        );
    }
}
