//! The radio's RTS threshold, over nl80211.
//!
//! The kernel keeps a threshold after the daemon has gone. So before changing it the daemon
//! leaves a note, from which [`restore`] works on exit, at the next start, and in `meshpace detach`.

use std::{fs, io};

use netlink_packet_core::{DefaultNla, NLM_F_DUMP};

use super::numbers::{ATTR_IFINDEX, CMD_SET_WIPHY};
use crate::{
    netlink::generic::{Family, attribute},
    system::{note, write_note},
};

const NOTE: &str = "usual-rts";

const CMD_GET_WIPHY: u8 = 1;
const ATTR_WIPHY: u16 = 1;
const ATTR_WIPHY_RTS_THRESHOLD: u16 = 64;
const ATTR_SPLIT_WIPHY_DUMP: u16 = 174;

/// Lowers the threshold of the radio under an interface. False if the operator's is as low.
pub(crate) fn lower(index: u32, bytes: u32) -> io::Result<bool> {
    let (wiphy, present) = read(attribute(ATTR_IFINDEX, &index.to_ne_bytes()))?;
    if present <= bytes {
        return Ok(present == bytes && is_changed(index));
    }
    // The note names the radio, which outlives its interfaces.
    write_note(index, NOTE, &serde_json::to_vec(&[wiphy, present, bytes])?)?;
    write(wiphy, bytes).inspect_err(|_| drop(fs::remove_file(note(index, NOTE))))?;
    Ok(true)
}

/// Undoes what this or a crashed daemon did. A threshold that someone has set since then stays.
pub(crate) fn restore(index: u32) {
    let Ok(saved) = fs::read(note(index, NOTE)) else {
        return;
    };
    let put_back = || {
        let [wiphy, usual, ours]: [u32; 3] = serde_json::from_slice(&saved)?;
        match read(attribute(ATTR_WIPHY, &wiphy.to_ne_bytes())) {
            Ok((_, present)) if present == ours => write(wiphy, usual)?,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        fs::remove_file(note(index, NOTE))
    };
    if let Err(error) = put_back() {
        log::warn!(
            "cannot restore the RTS threshold ({error}): set it with `iw phy PHY set rts off`"
        );
    }
}

pub(crate) fn is_changed(index: u32) -> bool {
    note(index, NOTE).exists()
}

/// The chosen radio's number and threshold. `u32::MAX` is off.
fn read(chosen: DefaultNla) -> io::Result<(u32, u32)> {
    // In one piece, the description of a modern radio is too long for the kernel to send.
    let attributes = [chosen, attribute(ATTR_SPLIT_WIPHY_DUMP, &[])];
    let found =
        Family::open("nl80211")?.request(CMD_GET_WIPHY, NLM_F_DUMP, &attributes, |reply| {
            reply
                .u32(ATTR_WIPHY)
                .zip(reply.u32(ATTR_WIPHY_RTS_THRESHOLD))
        })?;
    found.first().copied().ok_or(io::ErrorKind::NotFound.into())
}

fn write(wiphy: u32, bytes: u32) -> io::Result<()> {
    let attributes = [
        attribute(ATTR_WIPHY, &wiphy.to_ne_bytes()),
        attribute(ATTR_WIPHY_RTS_THRESHOLD, &bytes.to_ne_bytes()),
    ];
    Family::open("nl80211")?
        .request(CMD_SET_WIPHY, 0, &attributes, |_| Some(()))
        .map(drop)
}
