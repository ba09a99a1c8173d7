//! Whether messages get in, while no daemon is there to tell.

use std::time::Duration;

use anyhow::Result;
use meshpace_core::Bearings;
use tokio::time::timeout;

use crate::{
    control_socket::ControlSocket,
    netlink::{Link, Mirror, Netlink},
    nl80211::Radio,
    service::{checks::Check, firewall},
};

/// A knock comes back at once, or never.
const PATIENCE: Duration = Duration::from_millis(100);

pub async fn examine(netlink: &Netlink, link: &Link) -> Result<Check> {
    let stack = netlink.stack(link.index, &Radio::all()).await?;
    let sight = (netlink.sight(&stack, &mut Mirror::open()?, &Bearings::default())).await?;
    let mut socket = ControlSocket::bind(link)?;
    socket.cover(&stack, sight.doors, Vec::new());
    for _ in 0..2 {
        socket.knocks.knock();
        let listen = async { while socket.receive(&mut [0; 64]).await.is_ok() {} };
        let _ = timeout(PATIENCE, listen).await;
    }
    Ok(firewall::check(&socket.knocks.closed()))
}
