//! `network = { firmware = ... }`, and the keys that go with it.

use meshpace_formats::{Firmware, Scenario, Wifi};

const MESH: &str = "phy = 'n'
duration_s = 9
network = { firmware = 'gluon' }
node = [{ name = 'gw', gateway = true }, { name = 'a' }, { name = 'a5', radio_of = 'a' }, { name = 'b' },
  { name = 'gw2', gateway = true }, { name = 'pc' }, { name = 'web' }]
link = [{ between = ['a', 'gw'], snr_db = 20 }, { between = ['b', 'a5'], snr_db = 20 },
  { between = ['b', 'gw2'], snr_db = 20 }]
wire = [{ between = ['pc', 'b'], mbps = 100 }, { between = ['web', 'gw'], mbps = 100 }]
flow = [{ name = 'own', kind = 'udp', path = ['a', 'gw', 'web'] },
  { name = 'client', kind = 'tcp', path = ['web', 'gw', 'a', 'a5', 'b', 'pc'] },
  { name = 'call', kind = 'probe', path = ['pc', 'b'], ipv6 = true }]
";

/// [`MESH`] with each first text replaced by the second.
fn parse(edits: &[(&str, &str)]) -> Result<Scenario, String> {
    let edit = |text: String, &(old, new): &(&str, &str)| {
        assert!(text.contains(old), "{old}");
        text.replacen(old, new, 1)
    };
    let text = edits.iter().fold(MESH.to_owned(), edit);
    Scenario::parse("mesh", &text).map_err(|error| error.to_string())
}

fn versions_and_payloads(scenario: &Scenario) -> Vec<(bool, u32)> {
    let flows = scenario.flows.iter();
    flows.map(|flow| (flow.ipv6, flow.payload)).collect()
}

#[test]
fn flows_get_an_ip_version_that_the_firmware_carries() {
    let under = |name| versions_and_payloads(&parse(&[("gluon", name)]).unwrap());
    assert_eq!(under("Gluon"), [(true, 1452), (false, 1448), (true, 64)]);
    assert_eq!(
        under("LibreMesh"),
        [(false, 1472), (false, 1448), (true, 64)]
    );
    assert_eq!(under("AREDN"), [(false, 1472), (false, 1448), (false, 64)]);
}

#[test]
fn an_override_gives_what_the_line_would() {
    for (from, to) in Firmware::ALL
        .into_iter()
        .flat_map(|a| Firmware::ALL.map(|b| (a, b)))
    {
        let mut scenario = parse(&[("gluon", from.name())]).unwrap();
        scenario.set_firmware(to).unwrap();
        assert_eq!(
            scenario,
            parse(&[("gluon", to.name())]).unwrap(),
            "{from} to {to}"
        );
        assert_eq!(scenario.network.wifi == Wifi::Ibss, to == Firmware::Aredn);
    }
}

#[test]
fn nodes_have_the_firmwares_names_and_their_flows_exit() {
    let names = |name| {
        let scenario = parse(&[("gluon", name)]).unwrap();
        [
            scenario.interface(1),
            scenario.interface(2),
            scenario.meshpace_name(2),
        ]
    };
    assert_eq!(names("gluon"), ["mesh0", "mesh1", "02:00:00:00:01:03"]);
    assert_eq!(
        names("libremesh"),
        ["wlan0-mesh", "wlan1-mesh", "02:ba:7a:00:01:00"]
    );
    assert_eq!(names("aredn"), ["wlan0", "wlan1", "10.0.0.2"]);
    // `b` is nearer to `gw2`.
    assert_eq!(parse(&[]).unwrap().exit_of(3), Some(0));
}

#[test]
fn daemons_get_the_packages_settings_unless_the_scenario_has_others() {
    let scenario = parse(&[("name = 'b'", "name = 'b', meshpace = { open = false }")]).unwrap();
    assert_eq!(scenario.daemon_config(0).unwrap(), "open = true\n");
    assert_eq!([0, 3].map(|node| scenario.is_open(node)), [true, false]);
}

#[test]
fn what_cannot_be_built_is_refused_with_its_cause() {
    let aredn = ("gluon", "aredn");
    let wire = |ends: &str| format!("wire = [{{ between = {ends}, mbps = 1 }}, ");
    let (to_a, to_a5) = (wire("['pc', 'a']"), wire("['pc', 'a5']"));
    let cases: [(&[_], _); 16] = [
        (
            &[("'gluon'", "'gluon', originators = 0.5")],
            "not a whole number",
        ),
        (
            &[("network = { firmware = 'gluon' }", "firmware = 'gluon'")],
            "network = { firmware",
        ),
        (
            &[("mbps = 100", "mbps = 100, meshpace = true")],
            "on radios only",
        ),
        (
            &[("gluon", "openwrt")],
            "the firmwares are gluon, libremesh, aredn",
        ),
        (
            &[("'gluon'", "'gluon', nat = true")],
            "gluon decides the routing",
        ),
        (
            &[("'gluon'", "'aredn', originators = 9")],
            "only a Gluon site",
        ),
        (
            &[("'gluon'", "'gluon', originators = 5001.0")],
            "at most 5000",
        ),
        (
            &[("firmware = 'gluon'", "")],
            "`radio_of` of \"a5\" needs a firmware",
        ),
        (
            &[("radio_of = 'a'", "radio_of = 'a5'")],
            "itself only a radio",
        ),
        (&[("wire = [", &to_a5)], "only links and a driver"),
        (
            &[("['a', 'gw', 'web']", "['a5', 'a']")],
            "no flow ends there",
        ),
        (&[("wire = [", &to_a)], "a second way into the mesh"),
        (
            &[("name = 'gw',", "name = 'gw', ap = true,")],
            "is an access point",
        ),
        (
            &[("name = 'b'", "name = 'b', private_uplink = true")],
            "only aredn",
        ),
        (
            &[aredn, ("name = 'a' ", "name = 'a', private_uplink = true")],
            "by its private uplink",
        ),
        (
            &[
                aredn,
                ("name = 'gw',", "name = 'gw', private_uplink = true,"),
            ],
            "is no gateway",
        ),
    ];
    for (edits, cause) in cases {
        let error = parse(edits).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let mut private = parse(&[aredn, ("name = 'b'", "name = 'b', private_uplink = true")]).unwrap();
    let error = private.set_firmware(Firmware::Gluon).unwrap_err();
    assert!(error.to_string().contains("only aredn"), "{error}");
}
