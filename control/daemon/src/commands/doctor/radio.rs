//! The radio: monitor, transmit status, encryption and forwarding.

use std::{fs, path::Path, time::Duration};

use super::findings::Findings;
use crate::{
    export::status_socket,
    netlink::{Link, Netlink},
    nl80211::Radio,
    system::shell_word,
};

const STATUS: &str = "transmit status";
const SAMPLED: &str = "the radio's queue is sampled, not timed, so delay is held less tightly";
/// Drivers that return every frame they send to monitors.
const RETURN_ALL: [&str; 3] = ["ath10k", "ath11k", "mac80211_hwsim"];

pub async fn examine(findings: &mut Findings, netlink: &Netlink, link: &Link, privileged: bool) {
    let Ok(mut radio) = Radio::open(link.index) else {
        return findings.warn(
            "radio",
            "it is not a Wi-Fi interface",
            "link rates, the radio's queue and overhearing",
            "name the radio under it; `iw dev` lists them",
        );
    };
    match radio.mesh_forwarding() {
        Some(true) => findings.warn(
            "forwarding",
            "mesh_fwding=1: 802.11s relays frames below TC",
            "this node neither sees nor paces what it relays",
            &format!(
                "once a routing daemon or batman-adv carries the mesh, run `iw dev {} set mesh_param mesh_fwding=0`",
                link.word()
            ),
        ),
        _ => findings.ok("forwarding", "relayed packets pass through TC"),
    }
    if !privileged {
        return findings.unknown("radio", "monitor and encryption need privileges");
    }
    if radio.has_group_key() {
        findings.warn(
            "encryption",
            "frames are encrypted",
            "overheard packets cannot be told apart; only their addresses and lengths show",
            "keep it, and give every node the key from `meshpace keygen`, so that messages stand in",
        );
    } else {
        findings.ok("encryption", "none, so overheard frames can be read");
    }
    let monitor = if netlink.is_up(&link.monitor_name()).await {
        Ok(())
    } else {
        // It stays down, and goes when `radio` does.
        radio
            .add_monitor(&format!("mptry{}", link.index), false)
            .map(drop)
    };
    match monitor {
        Ok(()) => {
            findings.ok("monitor", "the driver makes one beside this interface");
            transmit_status(findings, link).await;
        }
        Err(error) => findings.warn(
            "monitor",
            &format!("the driver makes none ({error})"),
            &format!("nothing is overheard, and {SAMPLED}"),
            "use a driver or firmware for which `iw list` shows the mode `monitor`",
        ),
    }
}

async fn transmit_status(findings: &mut Findings, link: &Link) {
    let sysfs = Path::new("/sys/class/net").join(&link.name);
    let name_of = |part: &str| {
        let target = fs::read_link(sysfs.join(part)).ok()?;
        Some(target.file_name()?.to_string_lossy().into_owned())
    };
    let (driver, phy) = (name_of("device/driver"), name_of("phy80211"));
    let driver = driver.unwrap_or_default();
    let phy = phy.unwrap_or_else(|| "phy0".into());
    let switch = format!("/sys/kernel/debug/ieee80211/{phy}/force_tx_status");
    let forced = fs::read(&switch).is_ok_and(|setting| setting.starts_with(b"1"));
    let fix = format!("run `echo 1 > {}`, also at each boot", shell_word(&switch));
    match seen_by_daemon(link).await {
        Some(true) => findings.ok(STATUS, "the daemon's monitor receives it"),
        Some(false) => findings.warn(STATUS, "the daemon's monitor gets none", SAMPLED, &fix),
        None if forced => findings.ok(STATUS, "force_tx_status is set"),
        None if RETURN_ALL.iter().any(|known| driver.starts_with(known)) => {
            findings.ok(STATUS, &format!("{driver} returns it for every frame"));
        }
        None => findings.warn(
            STATUS,
            "this driver may return it only on request, as ath9k and mt76 do",
            SAMPLED,
            &fix,
        ),
    }
}

/// `None` unless a daemon with a monitor is sending on the interface.
async fn seen_by_daemon(link: &Link) -> Option<bool> {
    let look = || {
        let mut interfaces = status_socket::read().ok()?.interfaces.into_iter();
        let status = interfaces.find(|s| s.name == link.name && s.mode != "observing")?;
        let sent: u64 = status.flows.iter().map(|flow| flow.sent_bytes).sum();
        Some((sent, status.radio.is_some()))
    };
    let (sent_before, seen_before) = look()?;
    if seen_before {
        return Some(true);
    }
    // The figures change once a second.
    tokio::time::sleep(Duration::from_millis(1100)).await;
    let (sent, seen) = look()?;
    (seen || sent > sent_before).then_some(seen)
}
