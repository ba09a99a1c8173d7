//! The `[ezflow]` table. A key that is left out follows the preset.

use serde::Deserialize;

use crate::settings::{NodeRule, check_thresholds, within};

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

impl EzFlowSettings {
    pub(crate) fn validate(&self, _nodes: &[NodeRule], _chosen: bool) -> Result<(), String> {
        check_thresholds("ezflow", self.thresholds, self.samples)?;
        within("ezflow.ap_aifs", self.ap_aifs.into(), 1.0, 15.0)?;
        for (key, slots) in [("ap_cwmin", self.ap_cwmin), ("ap_cwmax", self.ap_cwmax)] {
            if !(1..=32_767).contains(&slots) || !(slots + 1).is_power_of_two() {
                return Err(format!(
                    "ezflow.{key} is {slots}: write one less than a power of two, from 1 to 32767"
                ));
            }
        }
        if self.ap_cwmin > self.ap_cwmax {
            return Err("ezflow.ap_cwmin is above ezflow.ap_cwmax: lower it".into());
        }
        Ok(())
    }
}
