//! `keygen`, `check-config` and `detach`.

use std::{fs::OpenOptions, io::Write, os::unix::fs::OpenOptionsExt, path::Path};

use anyhow::{Context, Result, anyhow};
use meshpace_core::Keys;

use crate::{
    cli::print,
    config::Config,
    control_socket::ControlSocket,
    hooks,
    netlink::{Link, Netlink},
    plan::Job,
};

pub fn keygen(file: Option<&Path>) -> Result<()> {
    let mut key = [0; Keys::KEY_BYTES];
    getrandom::fill(&mut key)
        .map_err(|error| anyhow!("the kernel gave no random bytes: {error}"))?;
    let line = key.map(|byte| format!("{byte:02x}")).concat() + "\n";
    let Some(path) = file else {
        return print(&line);
    };
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    created
        .and_then(|mut file| file.write_all(line.as_bytes()))
        .with_context(|| {
            format!(
                "cannot create {}: name a new file in a folder you can write",
                path.display()
            )
        })
}

pub fn check_config(path: &Path) -> Result<()> {
    let mut config = Config::read(path)?;
    if config.interfaces.is_empty() {
        config
            .interfaces
            .insert("any interface".into(), config.shared);
    }
    let mut report = format!("{} is valid\n", path.display());
    for (name, settings) in config.interfaces {
        let Job {
            settings,
            keys,
            warning,
        } = Job::new(settings)?;
        warning.iter().for_each(|warning| log::warn!("{warning}"));
        report += &format!(
            "{name}: {}, policy {}{}, {}, rules for nodes: {}\n",
            match settings.fixed_role() {
                Some(true) => "gateway",
                Some(false) => "member",
                None => "role detected",
            },
            settings.policy,
            if settings.observe { ", observing" } else { "" },
            if keys.is_some() { "keyed" } else { "no key" },
            settings.nodes.len(),
        );
    }
    print(&report)
}

pub async fn detach(names: &[String]) -> Result<()> {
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
