//! Radios that find their peers themselves: IBSS, and 802.11s with SAE.

use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, bail};
use meshpace_formats::{NodeId, Phy, Scenario, Wifi};

use crate::deployed::{Service, run};
use crate::namespace::{Namespace, label};

/// As seldom as the lab's other radios send theirs.
const BEACON_INTERVAL_TU: u32 = 1000;
const PATIENCE_S: u32 = 60;

/// Returns once each radio has all the peers that the scenario links it to.
pub fn join_all(scenario: &Scenario, namespaces: &[Namespace]) -> Result<()> {
    let radios = || namespaces[..scenario.radios()].iter().enumerate();
    let mut supplicants = Vec::new();
    for (node, namespace) in radios() {
        supplicants.extend(namespace.within(|| join(scenario, node))?);
    }
    for (node, namespace) in radios() {
        let links = scenario.links.iter();
        let expected = links.filter(|link| link.between.contains(&node)).count();
        let (interface, mut waited_s) = (scenario.interface(node), 0);
        while namespace.within(|| peers(&interface))? < expected {
            supplicants.iter_mut().try_for_each(Service::check)?;
            if waited_s == PATIENCE_S {
                let name = &scenario.nodes[node].name;
                bail!("{name} did not find all its peers in {PATIENCE_S} s");
            }
            sleep(Duration::from_secs(1));
            waited_s += 1;
        }
        namespace.within(|| finish(scenario, &interface))?;
    }
    Ok(())
}

fn join(scenario: &Scenario, node: NodeId) -> Result<Option<Service>> {
    let interface = scenario.interface(node);
    let (megahertz, wide) = match scenario.phy {
        Phy::B | Phy::G => (2412, false),
        Phy::A => (5180, false),
        Phy::N => (5180, true),
    };
    if scenario.network.wifi == Wifi::Ibss {
        let width = if wide { "HT40+" } else { "NOHT" };
        run(&format!("ip link set {interface} down"))?;
        run(&format!("iw dev {interface} set type ibss"))?;
        run(&format!("ip link set {interface} up"))?;
        run(&format!(
            "iw dev {interface} ibss join lab {megahertz} {width} fixed-freq 02:ca:fe:00:00:01 \
             beacon-interval {BEACON_INTERVAL_TU}"
        ))?;
        return Ok(None);
    }
    let config = format!(
        "network={{\nssid=\"lab\"\nmode=5\nfrequency={megahertz}\ndisable_ht={}\ndisable_vht=1\n\
         beacon_int={BEACON_INTERVAL_TU}\nkey_mgmt=SAE\nieee80211w=2\n\
         sae_password=\"only for the lab\"\n}}\n",
        u8::from(!wide)
    );
    let (label, arguments) = (label(scenario, node), format!("-i {interface} -c"));
    Service::start("wpa_supplicant", &label, &arguments, &config).map(Some)
}

/// Peers that may be sent data.
fn peers(interface: &str) -> Result<usize> {
    let dump = run(&format!("iw dev {interface} station dump"))?;
    let ready = |station: &&str| {
        let value = |key| {
            station
                .lines()
                .find_map(|line| line.trim().strip_prefix(key))
        };
        value("authorized:").map(str::trim) == Some("yes")
            && value("mesh plink:").is_none_or(|state| state.trim() == "ESTAB")
    };
    Ok(dump.split("Station ").filter(ready).count())
}

fn finish(scenario: &Scenario, interface: &str) -> Result<()> {
    if scenario.network.wifi == Wifi::Sae {
        run(&format!(
            "iw dev {interface} set mesh_param mesh_fwding=0 mesh_nolearn=1"
        ))?;
    }
    if scenario.phy == Phy::B {
        run(&format!(
            "iw dev {interface} set bitrates legacy-2.4 1 2 5.5 11"
        ))?;
    }
    Ok(())
}
