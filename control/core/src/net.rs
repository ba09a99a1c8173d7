//! What a node can see of the network around it.

use std::{fmt, net::IpAddr};

use ipnet::IpNet;

use crate::{Batman, Rate};

/// A link-layer address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mac(pub [u8; 6]);

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

/// A unicast route.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    /// Where it leads.
    pub prefix: IpNet,
    /// The router it goes through; none where the prefix is on the link.
    pub next_hop: Option<IpAddr>,
    /// Whether it leaves by the paced interface, or by a VLAN or batman-adv on that.
    pub on_mesh: bool,
}

/// The node's addresses, routes and neighbours.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// Its routable addresses, those of the paced interface first.
    pub addresses: Vec<IpAddr>,
    /// Its routes, the preferred first among those with one prefix.
    pub routes: Vec<Route>,
    /// The neighbour table of the paced interface and its VLANs.
    pub neighbours: Vec<(IpAddr, Mac)>,
    /// batman-adv's tables, if it sends on the paced interface.
    pub batman: Option<Batman>,
}

/// A family of PHY rates. From 802.11n on, frames are aggregated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Generation {
    /// 802.11a, b or g.
    #[default]
    Legacy,
    /// 802.11n.
    N,
    /// 802.11ac.
    Ac,
    /// 802.11ax or later.
    Ax,
}

/// A radio peer, as nl80211 reports it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Station {
    /// Its address.
    pub mac: Mac,
    /// The PHY rate at which frames go to it.
    pub bitrate: Option<Rate>,
    /// The standard that this rate belongs to.
    pub generation: Generation,
    /// Frames sent to it.
    pub tx_packets: u32,
    /// Their bytes, from the 802.11 header on.
    pub tx_bytes: u32,
    /// Repeated attempts.
    pub tx_retries: u32,
    /// Frames given up on.
    pub tx_failed: u32,
    /// Bytes waiting for it in mac80211's queues.
    pub backlog_bytes: u32,
}
