//! `meshpace doctor`: tries what the daemon would do, and leaves nothing changed.

mod findings;
mod kernel;
mod port;
mod radio;

use anyhow::{Result, ensure};
use meshpace_core::{Policy, Settings};

use self::findings::Findings;
use super::output::print;
use crate::{
    export::{Endpoint, status_socket},
    netlink::Netlink,
    service::{
        checks,
        firewall::{self, FIREWALL},
    },
};

pub async fn run(interface: &str, policy: Option<Policy>) -> Result<()> {
    let findings = examine(interface, policy).await?;
    print(&findings.text)?;
    ensure!(
        findings.failures == 0,
        "meshpace cannot run on {interface} until what failed is mended"
    );
    Ok(())
}

/// Without a `policy` it checks for the one that runs, or else for the default.
pub async fn examine(interface: &str, policy: Option<Policy>) -> Result<Findings> {
    let netlink = Netlink::connect()?;
    let link = netlink.existing_link(interface).await?;
    let daemon = status_socket::read().ok();
    let running = daemon
        .iter()
        .flat_map(|all| &all.interfaces)
        .find(|each| each.name == interface);
    let settings = Settings {
        policy: policy
            .or(running.map(|status| status.policy))
            .unwrap_or_default(),
        ..Settings::default()
    };
    let needs = settings.needs();

    let mut findings = Findings::default();
    let privileged = kernel::privileges(&mut findings);
    kernel::examine(&mut findings, &netlink, &link, privileged).await?;
    radio::examine(&mut findings, &netlink, &link, &needs, privileged).await;
    let mut checks = checks::of_interface(
        &link,
        &needs,
        running.is_some_and(|status| status.radio.is_some()),
    );
    // Only a privileged process is shown the radio's keys.
    checks.retain(|check| privileged || check.topic != "encryption");
    if daemon.is_none() {
        checks.push(checks::metrics(Endpoint::default().refusal().as_deref()));
    }
    match running.map(|status| status.checks.get(FIREWALL)) {
        Some(Some(true)) => checks.push(firewall::check(&Default::default())),
        // Its warning is repeated below.
        Some(_) => {}
        None => match port::examine(&netlink, &link).await {
            Ok(check) => checks.push(check),
            Err(error) => findings.unknown(FIREWALL, &format!("{error:#}")),
        },
    }
    checks.iter().for_each(|check| findings.add(check));
    for warning in running.iter().flat_map(|status| &status.warnings) {
        if checks.iter().all(|check| check.to_string() != *warning) {
            findings.repeat(warning);
        }
    }
    Ok(findings)
}
