//! The connection to rtnetlink, and interfaces.

use std::io;

use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt};
use meshpace_core::Mac;
use netlink_packet_core::{NLM_F_ACK, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::{
    RouteNetlinkMessage,
    link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage},
};
use rtnetlink::LinkUnspec;

use crate::system::shell_word;

const MONITOR_PREFIX: &str = "mpmon";

/// A connection to rtnetlink.
#[derive(Clone)]
pub struct Netlink(pub(super) rtnetlink::Handle);

/// An interface that carries Ethernet frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub name: String,
    pub index: u32,
    pub mac: Mac,
    pub up: bool,
}

impl Link {
    /// Its name as it must be typed in a shell.
    pub fn word(&self) -> String {
        shell_word(&self.name)
    }

    /// The name of the monitor that the daemon makes beside it.
    pub fn monitor_name(&self) -> String {
        format!("{MONITOR_PREFIX}{}", self.index)
    }

    pub fn is_monitor(&self) -> bool {
        self.name.starts_with(MONITOR_PREFIX)
    }
}

pub fn device_name(index: u32) -> Option<String> {
    let name = nix::net::if_::if_indextoname(index).ok()?;
    Some(name.to_string_lossy().into_owned())
}

/// Refuses a name that Linux would, since the daemon would wait for it for ever.
pub fn interface_name(name: &str) -> Result<String, String> {
    let is_barred = |c: char| c.is_whitespace() || c.is_control() || "/:".contains(c);
    if (1..nix::libc::IFNAMSIZ).contains(&name.len()) && !name.contains(is_barred) {
        Ok(name.into())
    } else {
        Err(format!(
            "{name:?} cannot name an interface: write one from `iw dev`, such as mesh0"
        ))
    }
}

impl Netlink {
    pub fn connect() -> Result<Self> {
        let (connection, handle, _) =
            rtnetlink::new_connection().context("cannot open a netlink socket")?;
        tokio::spawn(connection);
        Ok(Self(handle))
    }

    async fn describe(&self, name: &str) -> Option<LinkMessage> {
        let index = nix::net::if_::if_nametoindex(name).ok()?;
        let mut replies = self.0.link().get().match_index(index).execute();
        replies.try_next().await.ok()?
    }

    /// Whether an interface of any kind has this name and is up.
    pub async fn is_up(&self, name: &str) -> bool {
        let message = self.describe(name).await;
        message.is_some_and(|message| message.header.flags.contains(LinkFlags::Up))
    }

    pub async fn existing_link(&self, name: &str) -> Result<Link> {
        let link = self.link(name).await?;
        link.with_context(|| format!("there is no interface {name}: `iw dev` lists them"))
    }

    /// `None` if no interface has this name.
    pub async fn link(&self, name: &str) -> Result<Option<Link>> {
        let Some(message) = self.describe(name).await else {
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
            index: message.header.index,
            mac: Mac(mac),
            up: message.header.flags.contains(LinkFlags::Up),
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
    pub(super) async fn change(&self, message: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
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
