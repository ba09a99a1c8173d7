//! Gives a radio peer's other link-layer addresses its number in the datapath.

use std::collections::BTreeMap;

use meshpace_common::link::LinkId;

use crate::{platform::Platform, units::Mac};

/// Those that the datapath has been told of.
#[derive(Default)]
pub(crate) struct Aliases(BTreeMap<Mac, LinkId>);

impl Aliases {
    pub fn number(
        &mut self,
        aliases: &[(Mac, Mac)],
        id_of_peer: &dyn Fn(Mac) -> Option<LinkId>,
        platform: &mut dyn Platform,
    ) {
        let mut before = std::mem::take(&mut self.0);
        // A peer's own address is never an alias.
        let is_no_peer = |mac: Mac| id_of_peer(mac).is_none();
        for (alias, peer) in aliases.iter().filter(|(alias, _)| is_no_peer(*alias)) {
            if let Some(id) = id_of_peer(*peer) {
                self.0.insert(*alias, id);
                if before.remove(alias) != Some(id) {
                    platform.set_link_id(*alias, Some(id));
                }
            }
        }
        for alias in before.into_keys().filter(|alias| is_no_peer(*alias)) {
            platform.set_link_id(alias, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use meshpace_common::link::{LinkTables, key};

    use super::*;
    use crate::platform::MemoryPlatform;

    #[test]
    fn an_alias_has_its_peers_number_for_as_long_as_the_peer_has_one() {
        let (vlan, peer) = (Mac([2; 6]), Mac([4; 6]));
        let (mut aliases, mut maps) = (Aliases::default(), MemoryPlatform::default());
        for id in [Some(LinkId(3)), Some(LinkId(5)), None] {
            aliases.number(
                &[(vlan, peer)],
                &|mac| id.filter(|_| mac == peer),
                &mut maps,
            );
            assert_eq!(maps.link_id(key(vlan.0)), id.unwrap_or(LinkId::OTHERS));
        }
    }
}
