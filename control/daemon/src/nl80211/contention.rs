//! An access point's contention window, over nl80211.
//!
//! The kernel keeps a window after the daemon has gone, and will not say what it was.
//! So before changing it the daemon leaves a note, from which [`restore`] works on
//! exit, at the next start, and in `meshpace detach`.

use std::{fs, io};

use netlink_packet_core::{DefaultNla, Emitable};

use super::numbers::{ATTR_IFINDEX, CMD_SET_WIPHY};
use crate::{
    netlink::generic::{Family, attribute},
    system::{note, write_note},
};

const NOTE: &str = "usual-cwmin";

const CMD_GET_INTERFACE: u8 = 5;
const ATTR_IFTYPE: u16 = 5;
const ATTR_WIPHY_TXQ_PARAMS: u16 = 37;
const TXQ_ATTR_AC: u16 = 1;
const TXQ_ATTR_TXOP: u16 = 2;
const TXQ_ATTR_CWMIN: u16 = 3;
const TXQ_ATTR_CWMAX: u16 = 4;
const TXQ_ATTR_AIFS: u16 = 5;
const AC_BEST_EFFORT: u8 = 2;
const IFTYPE_AP: u32 = 3;

/// CWmin, CWmax and AIFS.
type Parameters = (u16, u16, u8);

pub(crate) struct AccessPoint {
    index: u32,
    usual: Parameters,
    current: Parameters,
}

impl AccessPoint {
    /// `None` for any other kind of interface.
    pub fn open(index: u32, usual: Parameters) -> Option<Self> {
        let kinds = Family::open("nl80211").ok()?.request(
            CMD_GET_INTERFACE,
            0,
            &[attribute(ATTR_IFINDEX, &index.to_ne_bytes())],
            |reply| reply.u32(ATTR_IFTYPE),
        );

        (kinds.ok()? == [IFTYPE_AP]).then_some(Self {
            index,
            usual,
            current: usual,
        })
    }

    /// Widens the window to `slots`, or with `None` restores it.
    pub fn set(&mut self, slots: Option<u16>) -> io::Result<()> {
        let (cwmin, cwmax, aifs) = self.usual;
        let least = slots.map_or(0, |slots| slots - 1);
        let wanted = (cwmin.max(least), cwmax.max(least), aifs);
        if wanted == self.current {
            return Ok(());
        }
        if self.current == self.usual {
            write_note(self.index, NOTE, &serde_json::to_vec(&self.usual)?)?;
        }
        write(self.index, wanted)?;
        self.current = wanted;
        Ok(())
    }
}

/// Undoes whatever this or a crashed daemon did to the interface's window.
pub(crate) fn restore(index: u32) {
    let Ok(saved) = fs::read(note(index, NOTE)) else {
        return;
    };
    let restored = serde_json::from_slice(&saved)
        .map_err(io::Error::from)
        .and_then(|usual| write(index, usual))
        .and_then(|()| fs::remove_file(note(index, NOTE)));
    if let Err(error) = restored {
        log::warn!("cannot restore CWmin ({error}): restart hostapd, which sets it anew");
    }
}

pub(crate) fn is_changed(index: u32) -> bool {
    note(index, NOTE).exists()
}

fn write(index: u32, (cwmin, cwmax, aifs): Parameters) -> io::Result<()> {
    let queue = [
        attribute(TXQ_ATTR_AC, &[AC_BEST_EFFORT]),
        attribute(TXQ_ATTR_TXOP, &0u16.to_ne_bytes()),
        attribute(TXQ_ATTR_CWMIN, &cwmin.to_ne_bytes()),
        attribute(TXQ_ATTR_CWMAX, &cwmax.to_ne_bytes()),
        attribute(TXQ_ATTR_AIFS, &[aifs]),
    ];
    let attributes = [
        attribute(ATTR_IFINDEX, &index.to_ne_bytes()),
        nested(ATTR_WIPHY_TXQ_PARAMS, &[nested(1, &queue)]),
    ];
    Family::open("nl80211")?
        .request(CMD_SET_WIPHY, 0, &attributes, |_| Some(()))
        .map(drop)
}

fn nested(kind: u16, attributes: &[DefaultNla]) -> DefaultNla {
    let mut bytes = vec![0; attributes.buffer_len()];
    attributes.emit(&mut bytes);
    DefaultNla::new(kind, bytes)
}
