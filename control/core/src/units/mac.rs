//! Link-layer addresses, and the names that batman-adv's nodes get from them.

use std::{cmp::Ordering, fmt, net::IpAddr};

use ipnet::IpNet;
use meshpace_common::packet::Address;
use serde::{Deserialize, Deserializer, de::Error};

/// A link-layer address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mac(pub [u8; 6]);

/// The order of its bytes. Deriving that would call `memcmp` at each step of each look-up.
impl Ord for Mac {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let words = |&Self([a, b, c, d, e, f]): &Self| {
            (u32::from_be_bytes([a, b, c, d]), u16::from_be_bytes([e, f]))
        };
        words(self).cmp(&words(other))
    }
}

impl PartialOrd for Mac {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl Mac {
    /// The address that stands for it in the directory and in messages. No route leads there.
    pub(crate) fn stand_in(self) -> IpAddr {
        Address::of_mac(self.0).into()
    }

    fn parse(text: &str) -> Option<Self> {
        let byte = |digits: &str| {
            let plain = digits.len() == 2 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| plain)
        };
        let bytes: Option<Vec<_>> = text.split([':', '-']).map(byte).collect();
        bytes?.try_into().ok().map(Self)
    }
}

/// A node's name as people know it: an originator's is its link-layer address.
pub(crate) fn display_name(name: IpAddr) -> String {
    match Address::from(name).mac() {
        Some(mac) => Mac(mac).to_string(),
        None => name.to_string(),
    }
}

/// Reads what [`display_name`] writes, or a prefix.
pub(crate) fn deserialize_prefix<'de, D: Deserializer<'de>>(from: D) -> Result<IpNet, D::Error> {
    let text = String::deserialize(from)?;
    let text = text.trim();
    let name = text
        .parse()
        .ok()
        .or_else(|| Mac::parse(text).map(Mac::stand_in));
    name.map(IpNet::from).or_else(|| text.parse().ok()).ok_or_else(|| {
        D::Error::custom(format!(
            "{text:?} is no address: write one IP address, a prefix such as \"10.1.0.0/24\", or a MAC address"
        ))
    })
}

#[cfg(test)]
mod tests {

    use serde::de::value::{Error, StrDeserializer};

    use super::*;

    #[test]
    fn names_are_shown_as_they_are_typed() {
        let shown = |text| {
            let name = deserialize_prefix(StrDeserializer::<Error>::new(text));
            name.ok().map(|prefix| display_name(prefix.addr()))
        };
        for text in ["10.0.0.2", "fd00::2", "02:ba:00:ff:01:00"] {
            assert_eq!(shown(text).as_deref(), Some(text));
        }
        assert_eq!(shown("02-BA-00-FF-01-00"), shown("02:ba:00:ff:01:00"));
        for text in ["", "10.0.0.0/33", "02:ba:00:ff:01", "02:ba:00:ff:01:+1"] {
            assert_eq!(shown(text), None, "{text}");
        }
    }
}
