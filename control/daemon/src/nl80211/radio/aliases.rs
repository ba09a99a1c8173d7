//! Finds the station that takes the frames for a link-layer address that is not its own.

use std::collections::BTreeSet;

use meshpace_common::link::MAX_LINKS;
use meshpace_core::Mac;
use netlink_packet_core::NLM_F_DUMP;

use super::{ATTR_IFTYPE, ATTR_MAC, CMD_GET_INTERFACE, Radio};

const CMD_GET_SCAN: u8 = 32;
const CMD_GET_MPP: u8 = 107;
const ATTR_MPATH_NEXT_HOP: u16 = 26;
const ATTR_BSS: u16 = 47;
const BSS_BSSID: u16 = 1;
const BSS_STATUS: u16 = 9;
const IFTYPE_STATION: u32 = 2;
/// They share a table of the datapath with the stations.
const MAX_ALIASES: usize = MAX_LINKS as usize / 2;

impl Radio {
    /// Those of `next_hops` that are no station, each with its station.
    pub fn aliases(&mut self, next_hops: &BTreeSet<Mac>) -> Vec<(Mac, Mac)> {
        let mut aliases: Vec<_> = match self.access_point() {
            Some(station) => next_hops.iter().map(|mac| (*mac, station)).collect(),
            // 802.11s learns this from the frames that such an address sends.
            None => (self.ask(CMD_GET_MPP, NLM_F_DUMP, &[], |path| {
                Some((
                    Mac(path.array(ATTR_MAC)?),
                    Mac(path.array(ATTR_MPATH_NEXT_HOP)?),
                ))
            }))
            .unwrap_or_default(),
        };
        aliases.retain(|(alias, station)| alias != station && next_hops.contains(alias));
        aliases.sort();
        aliases.truncate(MAX_ALIASES);
        aliases
    }

    /// The one that gets all frames, if this interface is its client.
    fn access_point(&mut self) -> Option<Mac> {
        let kinds = self.ask(CMD_GET_INTERFACE, 0, &[], |reply| reply.u32(ATTR_IFTYPE));
        (kinds.ok()? == [IFTYPE_STATION]).then_some(())?;
        let joined = self.ask(CMD_GET_SCAN, NLM_F_DUMP, &[], |reply| {
            let network = reply.get(ATTR_BSS)?;
            network
                .get(BSS_STATUS)
                .and(network.array(BSS_BSSID).map(Mac))
        });
        joined.ok()?.pop()
    }
}
