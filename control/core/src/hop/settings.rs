//! The `[hop]` and `[ezflow]` tables. A key that is left out follows the preset.

use serde::Deserialize;

use crate::{Policy, Settings, settings::within};

/// Overhearing, and hop-by-hop rate control.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HopSettings {
    /// Whether the monitor interface listens to other radios.
    pub overhear: bool,
    /// T1, T2 and T3: rising numbers of packets, up to 1,000.
    pub thresholds: Option<[f64; 3]>,
    /// R: the overheard packets behind each decision, 1 to 1,000.
    pub samples: Option<u32>,
}

impl Default for HopSettings {
    fn default() -> Self {
        Self {
            overhear: true,
            thresholds: None,
            samples: None,
        }
    }
}

/// EZ-flow.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct EzFlowSettings {
    /// b_min and b_max: rising numbers of packets, up to 1,000.
    pub thresholds: Option<[f64; 2]>,
    /// The overheard packets behind each decision, 1 to 1,000.
    pub samples: Option<u32>,
    /// An access point's usual best-effort CWmin. Linux cannot be asked for it or for
    /// the next two, so the defaults are hostapd's.
    pub ap_cwmin: u16,
    /// Its usual CWmax.
    pub ap_cwmax: u16,
    /// Its usual AIFS, 1 to 15 slots.
    pub ap_aifs: u8,
}

impl Default for EzFlowSettings {
    fn default() -> Self {
        Self {
            thresholds: None,
            samples: None,
            ap_cwmin: 15,
            ap_cwmax: 63,
            ap_aifs: 3,
        }
    }
}

impl Settings {
    /// Whether the policy needs the monitor interface to hear other radios.
    pub fn overhears(&self) -> bool {
        self.hop.overhear && matches!(self.policy, Policy::Ee | Policy::EzFlow)
    }

    pub(crate) fn validate_hop(&self) -> Result<(), String> {
        let (hop, ezflow) = (&self.hop, &self.ezflow);
        check("hop", hop.thresholds, hop.samples)?;
        check("ezflow", ezflow.thresholds, ezflow.samples)?;
        within("ezflow.ap_aifs", ezflow.ap_aifs.into(), 1.0, 15.0)?;
        for (key, slots) in [("ap_cwmin", ezflow.ap_cwmin), ("ap_cwmax", ezflow.ap_cwmax)] {
            if !(1..=32_767).contains(&slots) || !(slots + 1).is_power_of_two() {
                return Err(format!(
                    "ezflow.{key} is {slots}: write one less than a power of two, from 1 to 32767"
                ));
            }
        }
        if ezflow.ap_cwmin > ezflow.ap_cwmax {
            return Err("ezflow.ap_cwmin is above ezflow.ap_cwmax: lower it".into());
        }
        Ok(())
    }
}

fn check<const N: usize>(
    table: &str,
    thresholds: Option<[f64; N]>,
    samples: Option<u32>,
) -> Result<(), String> {
    for packets in thresholds.into_iter().flatten() {
        within(&format!("one of {table}.thresholds"), packets, 0.0, 1000.0)?;
    }
    if thresholds.is_some_and(|packets| !packets.is_sorted_by(|a, b| a < b)) {
        return Err(format!(
            "{table}.thresholds do not rise: write each above the one before"
        ));
    }
    let samples = samples.unwrap_or(1).into();
    within(&format!("{table}.samples"), samples, 1.0, 1000.0)
}
