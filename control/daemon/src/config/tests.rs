use meshpace_core::{Policy, Rate};

use super::*;

const TWO_RADIOS: &str = r#"# Zoë's roof
gateway = true
metrics = "[::1]:9000"

[[node]]
address = "10.0.0.2"
max_rate = "10 Mbit/s"

[interface.mesh0]

[interface."mesh1.17"]
policy = "ee"
gateway = false
node = []
"#;

fn complaint(text: &str) -> String {
    format!("{:#}", Config::parse(text.as_bytes()).unwrap_err())
}

#[test]
fn a_radios_table_overrides_the_shared_keys() {
    let config = Config::parse(TWO_RADIOS.as_bytes()).unwrap();
    let (first, second) = (config.settings_of("mesh0"), config.settings_of("mesh1.17"));
    assert_eq!(first, &config.shared);
    assert_eq!(first.nodes[0].max_rate, Some(Rate(10e6)));
    assert_eq!(
        (first.gateway_override, first.policy),
        (Some(true), Policy::Auto)
    );
    assert_eq!(
        (second.gateway_override, second.policy),
        (Some(false), Policy::Ee)
    );
    assert!(second.nodes.is_empty());
    assert_eq!(config.metrics, "[::1]:9000".parse().ok());
    assert_eq!(Config::parse(b"").unwrap().shared, Settings::default());
}

#[test]
fn every_way_of_saving_it_gives_the_same_settings() {
    let expected = Config::parse(TWO_RADIOS.as_bytes()).unwrap().interfaces;
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", TWO_RADIOS.replace('\n', ending));
            let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
            let plain = text.clone().into_bytes();
            for bytes in [plain, utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(Config::parse(&bytes).unwrap().interfaces, expected);
            }
        }
    }
    let commented = Config::parse(b"gateway = true # Zo\xeb's\n").unwrap();
    assert_eq!(commented.shared.gateway_override, Some(true));
    let latin1 = Config::parse(b"# Zo\xeb\nkey_file = '#Zo\xeb'\n").unwrap_err();
    assert!(latin1.to_string().starts_with("line 2 is neither"));
}

#[test]
fn a_mistake_gets_its_line_and_its_fix() {
    let rate = |value| format!("[[node]]\naddress = \"10.0.0.2\"\nmax_rate = {value}");
    for (text, line, advice) in [
        ("\ngatway = true".into(), 2, "did you mean `gateway`?"),
        ("metric = \"off\"".into(), 1, "did you mean `metrics`?"),
        ("colour = 1".into(), 1, "choose from policy, "),
        ("policy = \"E\"".into(), 1, "choose one of auto, ee"),
        ("gateway = yes".into(), 1, "write `gateway = true`"),
        ("observe = \"No\"".into(), 1, "write `observe = false`"),
        ("gateway = True # roof".into(), 1, "write `gateway = true`"),
        ("metrics = off".into(), 1, "write `metrics = \"off\"`"),
        ("gateway: true".into(), 1, "`key = value`"),
        ("; roof".into(), 1, "starts with #"),
        ("policy = “ee”".into(), 1, "typographic quotes"),
        ("slot_ms = \"200\"".into(), 1, "write `slot_ms = 200`"),
        ("slot_ms = 200ms".into(), 1, "leave out the unit"),
        (
            "\n[node]\naddress = \"10.0.0.2\"".into(),
            2,
            "write [[node]]",
        ),
        ("[node]\n[node]".into(), 2, "write [[node]]"),
        (
            "[[node]]\naddress = 10.0.0.2".into(),
            2,
            "`address = \"10.0.0.2\"`",
        ),
        (
            "[[node]]\naddress = fd00::2".into(),
            2,
            "`address = \"fd00::2\"`",
        ),
        ("[[node]]\nweight = 1,5".into(), 2, "with a point"),
        (
            "[interface.mesh1.17]".into(),
            1,
            "write [interface.\"mesh1.17\"]",
        ),
        (rate("10mbit"), 3, "write `max_rate = \"10mbit\"`"),
        (rate("\"1,5 Mbit/s\""), 3, "with a point"),
        ("metrics = 9468".into(), 1, "127.0.0.1:9468"),
        ("interface = \"mesh0\"".into(), 1, "[interface.mesh0]"),
        ("[interface.\"a b\"]".into(), 1, "cannot name an interface"),
        ("[interface.a]\n\nslot = 1".into(), 3, "`slot_ms`"),
        (
            "[[node]]\ngateway = true".into(),
            2,
            "above the first table",
        ),
        ("gateway = true\ngateway = true".into(), 2, "duplicate"),
        (rate("10"), 3, "\"10mbit\""),
        (rate("0"), 3, "\"10mbit\""),
        (rate("\"10\""), 3, "has no unit"),
        (rate("\"0mbit\""), 3, "leave the key out"),
    ] {
        let complaint = complaint(&text);
        assert!(complaint.contains(&format!("line {line}: ")), "{complaint}");
        assert!(complaint.contains(advice), "{complaint}");
    }
    let range = complaint("[interface.a]\nslot_ms = 5");
    assert!(range.starts_with("interface a: slot_ms is 5"), "{range}");
    assert!(range.ends_with("(line 2)"), "{range}");
}

#[test]
fn a_policy_may_be_in_any_case_and_a_rule_may_name_a_prefix() {
    let config = Config::parse(b"policy = 'CapEst'\n[[node]]\naddress = '10.1.2.3/16'").unwrap();
    assert_eq!(config.shared.policy, Policy::Capest);
    assert_eq!(config.shared.nodes[0].to_string(), "10.1.0.0/16");
}

#[test]
fn the_shipped_config_is_valid_with_every_example_switched_on() {
    let shipped = include_str!("../../../../deploy/meshpace.toml");
    let config = Config::parse(shipped.as_bytes()).unwrap();
    assert_eq!(config.shared, Settings::default());
    let examples = shipped.replace("\n#", "\n").replace("\n ", "\n# ");
    let config = Config::parse(examples.as_bytes()).unwrap();
    assert_eq!(config.interfaces.len(), 2);
}
