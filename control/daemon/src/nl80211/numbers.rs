//! The numbers of nl80211 that several requests use.

pub(super) const CMD_SET_WIPHY: u8 = 2;
pub(super) const ATTR_IFINDEX: u16 = 3;
