//! The kernel's network state, over netlink.

pub mod generic;
mod qdisc;
mod view;
mod watch;

use std::io;

use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt};
use meshpace_core::Mac;
use netlink_packet_core::{NLM_F_ACK, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::{
    RouteNetlinkMessage,
    link::{LinkAttribute, LinkLayerType},
};
use rtnetlink::LinkUnspec;

pub use self::{
    qdisc::{Hook, Qdisc},
    watch::Watch,
};

/// A connection to rtnetlink.
#[derive(Clone)]
pub struct Netlink(rtnetlink::Handle);

/// An interface that carries Ethernet frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub name: String,
    pub index: u32,
    pub mac: Mac,
}

impl Netlink {
    pub fn connect() -> Result<Self> {
        let (connection, handle, _) =
            rtnetlink::new_connection().context("cannot open a netlink socket")?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    /// `None` if no interface has this name.
    pub async fn link(&self, name: &str) -> Result<Option<Link>> {
        let Ok(index) = nix::net::if_::if_nametoindex(name) else {
            return Ok(None);
        };
        let Ok(Some(message)) = self
            .0
            .link()
            .get()
            .match_index(index)
            .execute()
            .try_next()
            .await
        else {
            return Ok(None);
        };
        let mac = message
            .attributes
            .iter()
            .find_map(|attribute| match attribute {
                LinkAttribute::Address(bytes) => bytes.as_slice().try_into().ok(),
                _ => None,
            });
        let mac = mac.filter(|_| message.header.link_layer_type == LinkLayerType::Ether);
        let mac = mac.with_context(|| {
            format!("{name} carries no Ethernet frames: name the mesh's Wi-Fi interface")
        })?;
        Ok(Some(Link {
            name: name.into(),
            index,
            mac: Mac(mac),
        }))
    }

    pub async fn set_up(&self, index: u32) -> Result<()> {
        Ok(self
            .0
            .link()
            .set(LinkUnspec::new_with_index(index).up().build())
            .execute()
            .await?)
    }

    /// Sends a change and waits for the kernel's verdict.
    async fn change(&self, message: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        let mut replies = self.0.clone().request(request).map_err(io::Error::other)?;
        while let Some(reply) = replies.next().await {
            if let NetlinkPayload::Error(error) = reply.payload
                && error.code.is_some()
            {
                return Err(error.to_io());
            }
        }
        Ok(())
    }
}
