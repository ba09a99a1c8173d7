//! Whether there is a radio, and whether it makes the monitor that a policy needs.

use meshpace_core::{Monitor, Needs};

use super::findings::Findings;
use crate::{
    netlink::{Link, Netlink},
    nl80211::Radio,
    service::checks::SAMPLED,
};

pub async fn examine(
    findings: &mut Findings,
    netlink: &Netlink,
    link: &Link,
    needs: &Needs,
    privileged: bool,
) {
    let Ok(mut radio) = Radio::open(link.index) else {
        return findings.warn(
            "radio",
            "it is not a Wi-Fi interface",
            "link rates, the radio's queue and overhearing",
            "name the radio under it; `iw dev` lists them",
        );
    };
    if needs.monitor == Monitor::Off {
        return findings.ok("monitor", "this policy opens none");
    }
    if !privileged {
        return findings.unknown("radio", "monitor and encryption need privileges");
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
        Ok(()) => findings.ok("monitor", "the driver makes one beside this interface"),
        Err(error) => findings.warn(
            "monitor",
            &format!("the driver makes none ({error})"),
            &format!("nothing is overheard, and {SAMPLED}"),
            "use a driver or firmware for which `iw list` shows the mode `monitor`",
        ),
    }
}
