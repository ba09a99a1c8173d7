//! One radio's 802.11s interface, through nl80211.
//!
//! The lab peers the nodes itself, as wpa_supplicant would. That lets it give each station only
//! its link's rate, which is the one way to make minstrel, and so nl80211, report that rate.

use std::collections::HashMap;
use std::fs;

use anyhow::{Context, Result};
use meshpace_air::{Link, NodeId, Phy};

use super::rates::StationRates;
use super::{Mac, hwsim};
use crate::namespace::Namespace;
use crate::netlink::{ACK, Message, Netlink, array, attribute, generic_body};

mod command {
    pub const GET_WIPHY: u8 = 1;
    pub const SET_WIPHY: u8 = 2;
    pub const NEW_INTERFACE: u8 = 7;
    pub const SET_STATION: u8 = 18;
    pub const NEW_STATION: u8 = 19;
    pub const DEL_STATION: u8 = 20;
    pub const SET_WIPHY_NETNS: u8 = 49;
    pub const JOIN_MESH: u8 = 68;
}

mod attr {
    pub const WIPHY: u16 = 1;
    pub const IFINDEX: u16 = 3;
    pub const IFNAME: u16 = 4;
    pub const IFTYPE: u16 = 5;
    pub const MAC: u16 = 6;
    pub const STA_AID: u16 = 16;
    pub const STA_FLAGS: u16 = 17;
    pub const STA_LISTEN_INTERVAL: u16 = 18;
    pub const STA_SUPPORTED_RATES: u16 = 19;
    pub const MESH_ID: u16 = 24;
    pub const HT_CAPABILITY: u16 = 31;
    pub const MESH_CONFIG: u16 = 35;
    pub const WIPHY_FREQ: u16 = 38;
    pub const WIPHY_CHANNEL_TYPE: u16 = 39;
    pub const WIPHY_RTS_THRESHOLD: u16 = 64;
    pub const MESH_SETUP: u16 = 112;
    pub const STA_PLINK_STATE: u16 = 116;
    pub const NETNS_FD: u16 = 219;

    pub const SETUP_USERSPACE_MPM: u16 = 7;
    pub const CONFIG_FORWARDING: u16 = 19;
    pub const CONFIG_PLINK_TIMEOUT: u16 = 28;
    pub const CONFIG_NOLEARN: u16 = 30;
    pub const FLAG_AUTHORIZED: u16 = 1;
    pub const FLAG_WME: u16 = 3;
    pub const FLAG_AUTHENTICATED: u16 = 5;
}

pub const IFTYPE_STATION: u32 = 2;
pub const IFTYPE_MESH_POINT: u32 = 7;
const CHANNEL_NO_HT: u32 = 0;
const CHANNEL_HT40_PLUS: u32 = 3;
const RTS_OFF: u32 = u32::MAX;
const PLINK_ESTABLISHED: u8 = 4;

pub struct MeshPoint {
    pub ifindex: u32,
    wiphy: u32,
    netlink: Netlink,
    family: u16,
    phy: Phy,
    stations: HashMap<NodeId, StationRates>,
}

impl MeshPoint {
    /// Moves the node's radio into its namespace and gives it an interface.
    pub fn create(
        node: NodeId,
        name: &str,
        phy: Phy,
        iftype: u32,
        namespace: &Namespace,
    ) -> Result<Self> {
        let index = format!("/sys/class/ieee80211/{}/index", hwsim::radio_name(node));
        let wiphy = fs::read_to_string(index)?.trim().parse()?;
        let mut netlink = Netlink::generic()?;
        let family = netlink.family("nl80211")?;
        netlink
            .command(family, command::SET_WIPHY_NETNS, ACK)
            .u32(attr::WIPHY, wiphy)
            .u32(attr::NETNS_FD, namespace.descriptor());
        netlink.exchange(|_| ()).context("cannot move a radio")?;

        let mut netlink = namespace.within(Netlink::generic)?;
        netlink
            .command(family, command::NEW_INTERFACE, ACK)
            .u32(attr::WIPHY, wiphy)
            .text(attr::IFNAME, name)
            .u32(attr::IFTYPE, iftype);
        let mut ifindex = None;
        netlink.exchange(|reply| {
            ifindex = attribute(generic_body(reply), attr::IFINDEX).and_then(array);
        })?;
        Ok(Self {
            ifindex: u32::from_ne_bytes(ifindex.context("no mesh interface")?),
            wiphy,
            netlink,
            family,
            phy,
            stations: HashMap::new(),
        })
    }

    /// Each node has its own mesh ID, or a peer's beacon would restore its full set of rates.
    /// Data frames carry no mesh ID.
    pub fn join(&mut self, node: NodeId) -> Result<()> {
        let (megahertz, width) = match self.phy {
            Phy::B | Phy::G => (2412, CHANNEL_NO_HT),
            Phy::A => (5180, CHANNEL_NO_HT),
            Phy::N => (5180, CHANNEL_HT40_PLUS),
        };
        self.command(command::JOIN_MESH)
            .bytes(attr::MESH_ID, format!("lab{node}").as_bytes())
            .u32(attr::WIPHY_FREQ, megahertz)
            .u32(attr::WIPHY_CHANNEL_TYPE, width)
            .nested(attr::MESH_SETUP, |m| m.flag(attr::SETUP_USERSPACE_MPM))
            .nested(attr::MESH_CONFIG, |m| {
                m.u8(attr::CONFIG_FORWARDING, 0)
                    .u8(attr::CONFIG_NOLEARN, 1)
                    .u32(attr::CONFIG_PLINK_TIMEOUT, 0)
            });
        self.netlink.exchange(|_| ())
    }

    /// Makes the station unless it already has the link's rates, and says whether it did.
    /// Linux cannot change a peer's rates, so a new rate replaces the station.
    pub fn add_station(&mut self, peer: NodeId, mac: Mac, link: &Link) -> Result<bool> {
        let rates = StationRates::new(self.phy, link);
        match self.stations.insert(peer, rates.clone()) {
            Some(old) if old == rates => return Ok(false),
            Some(_) => {
                self.command(command::DEL_STATION).bytes(attr::MAC, &mac);
                self.netlink.exchange(|_| ())?;
            }
            None => {}
        }
        // With these older flags, WME admits the HT rates yet starts no block-ack session.
        // The air model aggregates, and a receiver's reorder buffer would wait for the frames
        // that the modelled queue drops.
        let message = self
            .command(command::NEW_STATION)
            .bytes(attr::MAC, &mac)
            .u16(attr::STA_AID, peer as u16 + 1)
            .u16(attr::STA_LISTEN_INTERVAL, 1)
            .bytes(attr::STA_SUPPORTED_RATES, &rates.legacy)
            .nested(attr::STA_FLAGS, |m| {
                m.flag(attr::FLAG_AUTHENTICATED)
                    .flag(attr::FLAG_AUTHORIZED)
                    .flag(attr::FLAG_WME)
            });
        if let Some(capability) = rates.ht_capability {
            message.bytes(attr::HT_CAPABILITY, &capability);
        }
        self.netlink.exchange(|_| ()).context("cannot add a peer")?;
        Ok(true)
    }

    pub fn establish(&mut self, mac: Mac) -> Result<()> {
        self.command(command::SET_STATION)
            .bytes(attr::MAC, &mac)
            .u8(attr::STA_PLINK_STATE, PLINK_ESTABLISHED);
        self.netlink.exchange(|_| ()).context("cannot peer")
    }

    pub fn protect_every_frame(&mut self) -> Result<()> {
        self.command(command::SET_WIPHY)
            .u32(attr::WIPHY_RTS_THRESHOLD, 0);
        self.netlink
            .exchange(|_| ())
            .context("cannot set the RTS threshold")
    }

    /// The radio's RTS threshold in bytes, or `None` while it is off.
    pub fn rts_threshold(&mut self) -> Result<Option<u32>> {
        // By the radio's number, since a script may have removed the interface.
        let message = self.netlink.command(self.family, command::GET_WIPHY, ACK);
        message.u32(attr::WIPHY, self.wiphy);
        let mut bytes = None;
        self.netlink.exchange(|reply| {
            bytes = attribute(generic_body(reply), attr::WIPHY_RTS_THRESHOLD).and_then(array);
        })?;
        let bytes = u32::from_ne_bytes(bytes.context("nl80211 gave no RTS threshold")?);
        Ok((bytes != RTS_OFF).then_some(bytes))
    }

    fn command(&mut self, command: u8) -> Message<'_> {
        let message = self.netlink.command(self.family, command, ACK);
        message.u32(attr::IFINDEX, self.ifindex)
    }
}
