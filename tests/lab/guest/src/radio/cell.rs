//! Access points under hostapd, and their stations.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use meshpace_formats::{NodeId, Phy, Scenario};
use meshpace_guest::OUT_DIR;

use super::INTERFACE;
use crate::namespace::label;

const JOIN_TIMEOUT: Duration = Duration::from_secs(20);

/// hostapd's mode, and the channel's number and frequency.
fn channel(phy: Phy) -> (&'static str, u8, &'static str) {
    match phy {
        Phy::B => ("b", 1, "2412"),
        Phy::G => ("g", 1, "2412"),
        Phy::A | Phy::N => ("a", 36, "5180"),
    }
}

/// Starts an open network that beacons as seldom as the mesh does. It ends with the guest.
pub fn start_access_point(scenario: &Scenario, node: NodeId) -> Result<()> {
    ensure!(
        scenario.phy != Phy::N,
        "the vm engine runs access points on phy a, b or g; use --engine sim for n"
    );
    let (label, (mode, channel, _)) = (label(scenario, node), channel(scenario.phy));
    let config = format!("/run/hostapd-{label}.conf");
    let settings = format!(
        "interface={INTERFACE}\nssid=cell{node}\nhw_mode={mode}\nchannel={channel}\n\
         beacon_int=1000\nwmm_enabled=1\nap_max_inactivity=86400\n"
    );
    fs::write(&config, settings)?;
    let log = File::create(Path::new(OUT_DIR).join(format!("hostapd-{label}.log")))?;
    let mut command = on_node(&label, &["hostapd", "-B", &config]);
    let status = command.stdout(log.try_clone()?).stderr(log).status()?;
    ensure!(status.success(), "hostapd did not start on {label}");
    Ok(())
}

/// A node that is associated with an access point.
pub struct Client {
    label: String,
    ssid: String,
    megahertz: &'static str,
}

impl Client {
    pub fn join(scenario: &Scenario, node: NodeId, access_point: NodeId) -> Result<Self> {
        let client = Self {
            label: label(scenario, node),
            ssid: format!("cell{access_point}"),
            megahertz: channel(scenario.phy).2,
        };
        client.iw(&["set", "power_save", "off"])?;
        let began = Instant::now();
        while !client.iw(&["link"])?.starts_with("Connected") {
            let label = &client.label;
            ensure!(began.elapsed() < JOIN_TIMEOUT, "{label} cannot associate");
            // It is refused while the last attempt is under way.
            client.iw(&["connect", &client.ssid, client.megahertz])?;
            std::thread::sleep(Duration::from_millis(250));
        }
        Ok(client)
    }

    /// Minstrel never unlearns a rate that is no longer tried, so a new rate needs a new station.
    pub fn rejoin(&self) -> Result<()> {
        self.iw(&["disconnect"])?;
        self.iw(&["connect", &self.ssid, self.megahertz]).map(drop)
    }

    fn iw(&self, words: &[&str]) -> Result<String> {
        let mut command = on_node(&self.label, &["iw", "dev", INTERFACE]);
        let output = command.args(words).stderr(Stdio::null()).output();
        Ok(String::from_utf8_lossy(&output.context("cannot run iw")?.stdout).into())
    }
}

fn on_node(label: &str, words: &[&str]) -> Command {
    let mut command = Command::new("ip");
    command.args(["netns", "exec", label]).args(words);
    command
}
