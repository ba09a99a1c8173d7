//! The Wi-Fi driver of a node, which decides what its daemon can see of the radio.

use crate::Scenario;
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

/// `docs/lab/reference/drivers.md` says what each one reports, and how much it queues
/// below mac80211.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
pub enum Driver {
    /// Everything, for every frame. No real driver is this good.
    #[default]
    Ideal,
    /// Bitrates and byte counts, and nothing else.
    Bare,
    Ath9k,
    Ath10k,
    Ath11k,
    /// MediaTek's MT7603, MT7615 and MT76x2.
    Mt76,
    Mt7915,
}

/// Kernel modules that go by another name here.
const FAMILIES: [(&str, Driver); 7] = [
    ("ath10k", Driver::Ath10k),
    ("ath11k", Driver::Ath11k),
    ("mt7603", Driver::Mt76),
    ("mt7615", Driver::Mt76),
    ("mt76x2", Driver::Mt76),
    ("mt7915", Driver::Mt7915),
    ("mt798", Driver::Mt7915),
];

impl Driver {
    pub const ALL: [Self; 7] = [
        Self::Ideal,
        Self::Bare,
        Self::Ath9k,
        Self::Ath10k,
        Self::Ath11k,
        Self::Mt76,
        Self::Mt7915,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ideal => "ideal",
            Self::Bare => "bare",
            Self::Ath9k => "ath9k",
            Self::Ath10k => "ath10k",
            Self::Ath11k => "ath11k",
            Self::Mt76 => "mt76",
            Self::Mt7915 => "mt7915",
        }
    }

    pub fn is_ideal(&self) -> bool {
        *self == Self::Ideal
    }
}

impl Scenario {
    /// Gives every radio this driver, whatever the file said.
    pub fn set_driver(&mut self, driver: Driver) {
        let radios = self.radios();
        for node in &mut self.nodes[..radios] {
            node.driver = driver;
        }
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Driver {
    type Err = String;

    // The closest spelling would mislead: an MT7615 does not count as an MT7915 does.
    fn from_str(name: &str) -> Result<Self, String> {
        if let Some(driver) = Self::ALL.into_iter().find(|driver| driver.name() == name) {
            return Ok(driver);
        }
        let lowercase = name.trim().to_lowercase();
        let family = FAMILIES
            .into_iter()
            .find(|(module, _)| lowercase.starts_with(module));
        Err(match family {
            Some((_, driver)) => format!("unknown driver {name:?}; write \"{driver}\" for it"),
            None => format!(
                "unknown driver {name:?}; the drivers are {}",
                Self::ALL.map(Self::name).join(", ")
            ),
        })
    }
}

impl From<Driver> for &str {
    fn from(driver: Driver) -> Self {
        driver.name()
    }
}

impl TryFrom<String> for Driver {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}
