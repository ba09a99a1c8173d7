//! Questions about how the radio is set up.

use super::Radio;
use crate::netlink::generic::attribute;

const CMD_GET_KEY: u8 = 9;
const CMD_GET_MESH_CONFIG: u8 = 28;
const ATTR_KEY_IDX: u16 = 8;
const ATTR_MESH_CONFIG: u16 = 35;
const MESHCONF_FORWARDING: u16 = 19;

impl Radio {
    /// Whether 802.11s relays frames itself. `None` on any other kind of interface.
    pub fn mesh_forwarding(&mut self) -> Option<bool> {
        let answers = self.ask(CMD_GET_MESH_CONFIG, 0, &[], |reply| {
            reply.get(ATTR_MESH_CONFIG)?.array(MESHCONF_FORWARDING)
        });
        answers.ok()?.first().map(|[flag]| *flag != 0)
    }

    /// Whether a group key is installed. Needs CAP_NET_ADMIN.
    pub fn has_group_key(&mut self) -> bool {
        (0..4).any(|slot| {
            let slot = [attribute(ATTR_KEY_IDX, &[slot])];
            self.ask(CMD_GET_KEY, 0, &slot, |_| Some(())).is_ok()
        })
    }
}
