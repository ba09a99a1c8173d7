//! The checks of the system that `doctor`, the status and the metrics share.

use std::{fmt, fs, path::Path};

use meshpace_core::{Monitor, Needs};

use crate::{datapath::hardening, netlink::Link, nl80211::Radio, system::shell_word};

pub const SAMPLED: &str = "the radio's queue is only sampled, and delay is held less tightly";
/// Drivers that return every frame they send to monitors.
const RETURN_ALL: [&str; 3] = ["ath10k", "ath11k", "mac80211_hwsim"];

/// One finding.
pub struct Check {
    pub topic: &'static str,
    pub fact: String,
    /// If it has failed: what is lost, and the fix.
    pub harm: Option<(&'static str, String)>,
}

impl Check {
    pub fn passed(topic: &'static str, fact: impl Into<String>) -> Self {
        Self {
            topic,
            fact: fact.into(),
            harm: None,
        }
    }

    pub fn failed(
        topic: &'static str,
        fact: impl Into<String>,
        lost: &'static str,
        fix: impl Into<String>,
    ) -> Self {
        Self {
            topic,
            fact: fact.into(),
            harm: Some((lost, fix.into())),
        }
    }
}

/// As one warning of the status.
impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.fact)?;
        self.harm
            .iter()
            .try_for_each(|(lost, fix)| write!(f, ", so {lost}: {fix}"))
    }
}

/// What holds for a policy with these `needs`. `is_timed` says that a daemon gets transmit status.
pub fn of_interface(link: &Link, needs: &Needs, is_timed: bool) -> Vec<Check> {
    let mut checks = vec![if link.up {
        Check::passed("interface", "it is up")
    } else {
        let fix = format!("run `ip link set {} up`", link.word());
        Check::failed(
            "interface",
            "the interface is down",
            "it carries no traffic",
            fix,
        )
    }];
    if let Ok(mut radio) = Radio::open(link.index) {
        checks.push(forwarding(link, &mut radio));
        checks.push(encryption(&mut radio, needs));
        // sysfs may be that of another namespace, and then tells nothing.
        let driver = driver(&link.name).filter(|_| needs.monitor != Monitor::Off);
        checks.extend(driver.map(|driver| transmit_status(link, &driver, is_timed)));
    }
    checks
}

fn forwarding(link: &Link, radio: &mut Radio) -> Check {
    if radio.mesh_forwarding() != Some(true) {
        return Check::passed("forwarding", "relayed packets pass through TC");
    }
    Check::failed(
        "forwarding",
        "with mesh_fwding=1, 802.11s relays frames below TC",
        "this node neither sees nor paces what it relays",
        format!(
            "once a routing daemon or batman-adv carries the mesh, run `iw dev {} set mesh_param mesh_fwding=0`",
            link.word()
        ),
    )
}

fn encryption(radio: &mut Radio, needs: &Needs) -> Check {
    if !needs.overhearing {
        Check::passed("encryption", "it makes no difference to this policy")
    } else if radio.has_group_key() {
        Check::failed(
            "encryption",
            "frames are encrypted",
            "overheard packets cannot be told apart",
            "keep it, and give every node the key from `meshpace keygen`, so that messages stand in",
        )
    } else {
        Check::passed("encryption", "none, so overheard frames can be read")
    }
}

fn transmit_status(link: &Link, driver: &str, is_timed: bool) -> Check {
    const TOPIC: &str = "transmit status";
    let phy = linked_name(&link.name, "phy80211").unwrap_or_else(|| "phy0".into());
    let switch = format!("/sys/kernel/debug/ieee80211/{phy}/force_tx_status");
    if fs::read(&switch).is_ok_and(|setting| setting.starts_with(b"1")) {
        Check::passed(TOPIC, "force_tx_status is set")
    } else if RETURN_ALL.iter().any(|known| driver.starts_with(known)) {
        Check::passed(TOPIC, format!("{driver} returns it for every frame"))
    } else if is_timed {
        Check::passed(TOPIC, "the daemon's monitor receives it")
    } else {
        let fix = format!(
            "run `echo 1 > {}`, also at each boot; on mt76 that costs throughput",
            shell_word(&switch)
        );
        Check::failed(
            TOPIC,
            "this driver may return transmit status only on request, as ath9k and mt76 do",
            SAMPLED,
            fix,
        )
    }
}

/// `interpreted` names the programs that the JIT compiler is off for, or has refused.
pub fn jit(interpreted: &[String]) -> Check {
    if interpreted.is_empty() && hardening::are_hardened() {
        let fact = "bpf_jit_harden=2 makes the compiler hide each constant";
        return Check::failed("JIT", fact, "every packet costs more", hardening::SOFTEN);
    }
    if interpreted.is_empty() {
        return Check::passed("JIT", "the programs are compiled");
    }
    let fix = match fs::read("/proc/sys/net/core/bpf_jit_enable").as_deref() {
        Ok([b'0', ..]) => "run `sysctl -w net.core.bpf_jit_enable=1`, and restart the daemon",
        _ => {
            "use a kernel with CONFIG_BPF_JIT; if this one has it, report its version and processor"
        }
    };
    Check::failed(
        "JIT",
        format!("not compiled: {}", interpreted.join(", ")),
        "every packet is interpreted, which is slow",
        fix,
    )
}

/// `refusal` is why the metrics' address cannot be listened on.
pub fn metrics(refusal: Option<&str>) -> Check {
    match refusal {
        None => Check::passed("metrics", "nothing else holds their port"),
        Some(refusal) => Check::failed(
            "metrics",
            refusal,
            "Prometheus gets nothing",
            "choose another address with --metrics, or free this one and reload",
        ),
    }
}

/// The name of an interface's driver.
pub fn driver(interface: &str) -> Option<String> {
    linked_name(interface, "device/driver")
}

fn linked_name(interface: &str, part: &str) -> Option<String> {
    let target = fs::read_link(Path::new("/sys/class/net").join(interface).join(part)).ok()?;
    Some(target.file_name()?.to_string_lossy().into_owned())
}

/// Puts checks into a status, and those that failed among its warnings.
pub fn add_to(
    status: &mut meshpace_core::status::InterfaceStatus,
    checks: impl IntoIterator<Item = Check>,
) {
    for check in checks {
        status
            .checks
            .insert(check.topic.into(), check.harm.is_none());
        status
            .warnings
            .extend(check.harm.is_some().then(|| check.to_string()));
    }
}
