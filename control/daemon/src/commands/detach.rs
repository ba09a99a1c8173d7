//! `meshpace detach`.

use anyhow::Result;

use super::output::print;
use crate::{
    control_socket::ControlSocket,
    hooks,
    netlink::{Link, Netlink},
};

pub async fn run(names: &[String]) -> Result<()> {
    let netlink = Netlink::connect()?;
    for name in names {
        let link = netlink.existing_link(name).await?;
        let _lock = ControlSocket::bind(&link)?;
        if !clean(&netlink, &link).await? {
            print(&format!("{name} holds nothing of meshpace's\n"))?;
        }
    }
    if names.is_empty() {
        for interface in &nix::net::if_::if_nameindex()? {
            // The others are not Ethernet, have just gone, or have a daemon.
            if let Ok(Some(link)) = netlink.link(&interface.name().to_string_lossy()).await
                && let Ok(_lock) = ControlSocket::bind(&link)
            {
                clean(&netlink, &link).await?;
            }
        }
    }
    Ok(())
}

/// Returns whether there was anything to remove.
async fn clean(netlink: &Netlink, link: &Link) -> Result<bool> {
    let found = hooks::has_leftovers(netlink, link).await?;
    if found {
        hooks::detach(netlink, link).await?;
        print(&format!("{} is as it was found\n", link.name))?;
    }
    Ok(found)
}
