//! Looks at the network around one radio, and keeps the control socket on the right devices.

use std::{collections::BTreeSet, net::IpAddr};

use anyhow::{Context, Result};
use meshpace_core::{Bearings, Mac, View};

use crate::{
    control_socket::ControlSocket,
    netlink::{Mirror, Netlink, Sight, Stack},
    nl80211::Radio,
};

pub struct Lookout {
    pub mirror: Mirror,
    pub stack: Stack,
    /// What the agent knew at the last look.
    pub bearings: Bearings,
    /// What the node's other radios in the same batman-adv know of the way out.
    pub router_by_other_radio: Option<IpAddr>,
    index: u32,
    coordinator: Option<IpAddr>,
    next_hops: BTreeSet<Mac>,
    aliases: Vec<(Mac, Mac)>,
}

impl Lookout {
    pub fn open(index: u32, coordinator: Option<IpAddr>) -> Result<Self> {
        Ok(Self {
            mirror: Mirror::open().context("cannot watch the routing table")?,
            stack: Stack::default(),
            bearings: Bearings::default(),
            router_by_other_radio: None,
            index,
            coordinator,
            next_hops: BTreeSet::new(),
            aliases: Vec::new(),
        })
    }

    /// Whether some of what it sees changes without notice.
    pub fn must_poll(&self) -> bool {
        self.stack.batman.is_some() || self.stack.is_bridged
    }

    /// nl80211 is asked only after a change, as a slow driver can hold up any question to it.
    pub async fn look(&mut self, netlink: &Netlink, socket: &mut ControlSocket) -> Result<View> {
        let mut stack = netlink.stack(self.index, &self.stack.radios).await?;
        if stack.newest != self.stack.newest {
            stack = netlink.stack(self.index, &Radio::all()).await?;
        }
        self.stack = stack;
        let sight = netlink.sight(&self.stack, &mut self.mirror, &self.bearings);
        let Sight {
            mut view,
            doors,
            source,
        } = sight.await?;
        let cable = match self.coordinator {
            Some(address) => netlink.devices_in_subnet_of(address).await?,
            None => Vec::new(),
        };
        socket.cover(&self.stack, doors, cable);
        socket.pin(source);

        let mut next_hops: BTreeSet<_> = view.neighbours.iter().map(|(_, mac)| *mac).collect();
        if let Some(batman) = &mut view.batman {
            next_hops.extend(batman.others.iter().filter_map(|node| node.next_hop));
            batman.router_by_other_radio = self.router_by_other_radio;
        }
        if next_hops != self.next_hops {
            let aliases = Radio::open(self.index).map(|mut radio| radio.aliases(&next_hops));
            (self.aliases, self.next_hops) = (aliases.unwrap_or_default(), next_hops);
        }
        view.aliases.clone_from(&self.aliases);
        Ok(view)
    }
}
