//! Keeps copies of the routes and neighbours in step with the kernel, from its events.

use std::{collections::BTreeMap, future, io};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REPLACE, Parseable};
use netlink_packet_route::{neighbour::NeighbourMessage, route::RouteMessage};
use netlink_sys::{AsyncSocket, AsyncSocketExt, SocketAddr, TokioSocket, protocols::NETLINK_ROUTE};
use nix::libc::{
    self, RTM_DELADDR, RTM_DELLINK, RTM_DELNEIGH, RTM_DELROUTE, RTM_DELRULE, RTM_GETNEIGH,
    RTM_GETROUTE, RTM_NEWLINK, RTM_NEWNEIGH, RTM_NEWROUTE, RTM_NEWRULE,
};

use super::{
    generic::{Requester, messages},
    neighbours::Neighbours,
    routes::{Effect, Routes, Verb},
    stack::Stack,
};

const RTMGRP_NEXTHOP: i32 = 1 << 31;
const RTMGRP_IPV4_RULE: i32 = 1 << 7;
const RTMGRP_IPV6_RULE: i32 = 1 << 18;
const RTM_DELNEXTHOP: u16 = 105;
/// IPv4 routes go without a word when their link, address or next hop does.
const GROUPS: i32 = libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV6_ROUTE
    | libc::RTMGRP_LINK
    | libc::RTMGRP_IPV4_IFADDR
    | RTMGRP_NEXTHOP
    | RTMGRP_IPV4_RULE
    | RTMGRP_IPV6_RULE;
/// A `struct rtmsg` or `struct ndmsg` that asks for everything.
const EVERYTHING: [u8; 12] = [0; 12];
/// More than a socket's buffer holds, so that a flood cannot keep [`Mirror::read`] from ending.
const MOST_WAITING: usize = 1024;

pub struct Mirror {
    events: TokioSocket,
    /// What the copies were made for.
    stack: Stack,
    routes: Routes,
    neighbours: Neighbours,
    link_flags: BTreeMap<u32, u32>,
    /// The worst that has happened since the last [`Self::read`].
    effect: Effect,
}

impl Mirror {
    pub fn open() -> io::Result<Self> {
        let mut events = TokioSocket::new(NETLINK_ROUTE)?;
        let groups = SocketAddr::new(0, GROUPS as u32);
        events.socket_mut().bind(&groups)?;
        Ok(Self {
            events,
            stack: Stack::default(),
            routes: Routes::default(),
            neighbours: Neighbours::default(),
            link_flags: BTreeMap::new(),
            effect: Effect::Stale,
        })
    }

    /// Waits for an event, and applies it. It may be cancelled at any time.
    pub async fn follow(&mut self) {
        if self.effect == Effect::Stale {
            return future::pending().await;
        }
        let received = self.events.recv_from_full().await;
        self.take(received);
    }

    /// Whether [`Self::read`] may give something new.
    pub fn has_news(&self) -> bool {
        self.effect != Effect::None
    }

    /// The routes and neighbours. Only where events do not tell enough is the kernel asked for all.
    pub(super) fn read(&mut self, stack: &Stack) -> io::Result<(&Routes, &Neighbours)> {
        for _ in 0..MOST_WAITING {
            match self.events.socket_ref().recv_from_full() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                received => self.take(received),
            }
        }
        if self.effect == Effect::Stale || self.stack != *stack {
            (self.effect, self.stack) = (Effect::Stale, stack.clone());
            self.dump()?;
        }
        self.effect = Effect::None;
        Ok((&self.routes, &self.neighbours))
    }

    fn dump(&mut self) -> io::Result<()> {
        (self.routes, self.neighbours) = Default::default();
        let mut kernel = Requester::open(NETLINK_ROUTE)?;
        kernel.exchange(RTM_GETROUTE, NLM_F_DUMP, &EVERYTHING, &mut |reply| {
            self.route(Verb::Listed, reply);
        })?;
        kernel.exchange(RTM_GETNEIGH, NLM_F_DUMP, &EVERYTHING, &mut |reply| {
            self.neighbour(reply, false);
        })
    }

    fn take(&mut self, received: io::Result<(Vec<u8>, SocketAddr)>) {
        // An error means that the socket was full, and events were lost.
        let Ok((datagram, _)) = received else {
            self.effect = Effect::Stale;
            return;
        };
        for message in messages(&datagram) {
            let (payload, replaces) = (message.payload(), message.flags() & NLM_F_REPLACE != 0);
            let effect = match message.message_type() {
                RTM_NEWROUTE if replaces => self.route(Verb::Replaced, payload),
                RTM_NEWROUTE => self.route(Verb::Added, payload),
                RTM_DELROUTE => self.route(Verb::Deleted, payload),
                RTM_NEWNEIGH => self.neighbour(payload, false),
                RTM_DELNEIGH => self.neighbour(payload, true),
                RTM_NEWLINK => self.link(payload, false),
                RTM_DELLINK => self.link(payload, true),
                RTM_DELADDR | RTM_DELNEXTHOP => Some(Effect::Stale),
                RTM_NEWRULE | RTM_DELRULE => Some(Effect::Changed),
                _ => None,
            };
            self.effect = self.effect.max(effect.unwrap_or(Effect::None));
        }
    }

    fn route(&mut self, verb: Verb, payload: &[u8]) -> Option<Effect> {
        let message = RouteMessage::parse(payload).ok()?;
        Some(self.routes.apply(verb, &message, &self.stack.mesh))
    }

    fn neighbour(&mut self, payload: &[u8], deleted: bool) -> Option<Effect> {
        self.stack.mesh.get(&word(payload, 1)?)?;
        let message = NeighbourMessage::parse(payload).ok()?;
        Some(self.neighbours.apply(&message, deleted))
    }

    /// A radio's events come as messages about its link too, but leave its flags alone.
    fn link(&mut self, payload: &[u8], deleted: bool) -> Option<Effect> {
        let (index, flags) = (word(payload, 1)?, word(payload, 2)?);
        if deleted {
            self.link_flags.remove(&index);
            return Some(Effect::Stale);
        }
        (self.link_flags.insert(index, flags) != Some(flags)).then_some(Effect::Stale)
    }
}

/// In `struct ndmsg` and `struct ifinfomsg`, word 1 is the interface. In the latter, 2 is its flags.
fn word(payload: &[u8], index: usize) -> Option<u32> {
    let words = payload.as_chunks().0;
    words.get(index).copied().map(u32::from_ne_bytes)
}
