//! `meshpace doctor`: tries what the daemon would do, and leaves nothing changed.

mod findings;
mod kernel;
mod radio;

use anyhow::{Result, ensure};

use self::findings::Findings;
use super::output::print;
use crate::netlink::Netlink;

pub async fn run(interface: &str) -> Result<()> {
    let netlink = Netlink::connect()?;
    let link = netlink.existing_link(interface).await?;
    let mut findings = Findings::default();
    let privileged = kernel::privileges(&mut findings);
    kernel::examine(&mut findings, &netlink, &link, privileged).await?;
    radio::examine(&mut findings, &netlink, &link, privileged).await;
    print(&findings.text)?;
    ensure!(
        findings.failures == 0,
        "meshpace cannot run on {interface} until what failed is mended"
    );
    Ok(())
}
