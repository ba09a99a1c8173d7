//! Bit rates, and how people write them.

use std::{fmt, str::FromStr};

use meshpace_common::{Nanos, SECOND, bucket};
use serde::{Deserialize, Deserializer, de};

/// IP bits a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Rate(pub f64);

impl Rate {
    /// The lowest limit: one full packet a second.
    pub const MIN: Self = Self(bucket::MIN_RATE as f64);
    /// The highest limit.
    pub const MAX: Self = Self(bucket::MAX_RATE as f64);

    /// The rate of `bytes` in `span`.
    pub fn of(bytes: u64, span: Nanos) -> Self {
        Self(bytes as f64 * 8.0 * SECOND as f64 / span.max(1) as f64)
    }

    /// The bytes that this rate carries in `span`.
    pub fn bytes_in(self, span: Nanos) -> f64 {
        self.0 / 8.0 * span as f64 / SECOND as f64
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.0 {
            bits if bits >= 1e9 => format!("{:.2} Gbit/s", bits / 1e9),
            bits if bits >= 1e6 => format!("{:.2} Mbit/s", bits / 1e6),
            bits => format!("{:.0} kbit/s", bits / 1e3),
        })
    }
}

const HOW_TO_WRITE: &str = "write a rate with its unit, such as \"10mbit\" or \"512 kbit/s\"";

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        // It separates thousands in some countries, and decimals in others.
        if number.contains(',') {
            return Err(format!(
                "{text:?} is not a rate, as a comma can be read in two ways: write \"1.5 Mbit/s\" with a point, or \"1500 kbit/s\""
            ));
        }
        let number: f64 = number
            .trim()
            .parse()
            .map_err(|_| format!("{text:?} is not a rate: {HOW_TO_WRITE}"))?;
        if number <= 0.0 {
            return Err(format!(
                "{text:?} would stop all traffic: leave the key out for no limit, or {HOW_TO_WRITE}"
            ));
        }
        let rate = Self(
            number
                * unit_in_bits(unit)
                    .map_err(|cause| format!("{text:?} {cause}: {HOW_TO_WRITE}"))?,
        );
        if rate < Self::MIN || rate > Self::MAX {
            return Err(format!(
                "{text:?} is out of range: write a rate from {} to {}",
                Self::MIN,
                Self::MAX
            ));
        }
        Ok(rate)
    }
}

fn unit_in_bits(unit: &str) -> Result<f64, &'static str> {
    let (scale, rest) = match unit.chars().next() {
        None => return Err("has no unit"),
        Some('k' | 'K') => (1e3, &unit[1..]),
        Some('m' | 'M') => (1e6, &unit[1..]),
        Some('g' | 'G') => (1e9, &unit[1..]),
        Some(_) => (1.0, unit),
    };
    match (rest, rest.to_ascii_lowercase().as_str()) {
        (_, "bit" | "bits" | "bit/s" | "bits/s") | ("b/s", _) => Ok(scale),
        ("B/s", _) => Ok(8.0 * scale),
        ("bps", _) if unit.starts_with(['K', 'M', 'G']) => Ok(scale),
        (_, "bps") => Err("means bytes to tc and bits to most people"),
        _ => Err("has an unknown unit"),
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Rate;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "text: {HOW_TO_WRITE}")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Rate, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Visitor)
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn reads_rates_as_people_write_them() {
        for (text, bits) in [
            ("10mbit", 10e6),
            ("10 Mbit/s", 10e6),
            (" 512kbit ", 512e3),
            ("1.5 Gbit", 1.5e9),
            ("20 Mbps", 20e6),
            ("40 kB/s", 320e3),
            ("64000bit", 64e3),
        ] {
            assert_eq!(text.parse(), Ok(Rate(bits)), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_unclear_and_says_why() {
        for (text, cause) in [
            ("10", "no unit"),
            ("0mbit", "stop all traffic"),
            ("-1mbit", "stop all traffic"),
            ("10mbps", "bytes to tc"),
            ("1,5mbit", "not a rate"),
            ("10 µbit", "unknown unit"),
            ("1kbit", "out of range"),
            ("", "not a rate"),
        ] {
            let error = text.parse::<Rate>().unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
