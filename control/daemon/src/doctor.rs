//! `meshpace doctor`: tries what the daemon would do, and leaves nothing changed.

mod kernel;
mod radio;

use anyhow::{Result, ensure};

use crate::{cli::print, netlink::Netlink};

#[derive(Default)]
struct Findings {
    text: String,
    failures: usize,
}

impl Findings {
    fn line(&mut self, level: &str, topic: &str, text: &str) {
        self.text += &format!("{level:8}{topic:17}{text}\n");
    }

    fn ok(&mut self, topic: &str, fact: &str) {
        self.line("ok", topic, fact);
    }

    fn unknown(&mut self, topic: &str, reason: &str) {
        self.line("unknown", topic, reason);
    }

    /// meshpace runs, but less well.
    fn warn(&mut self, topic: &str, fact: &str, lost: &str, fix: &str) {
        self.line("warning", topic, fact);
        self.line("", "", &format!("lost: {lost}"));
        self.line("", "", &format!("fix:  {fix}"));
    }

    /// meshpace does not run.
    fn fail(&mut self, topic: &str, cause_and_fix: &str) {
        self.failures += 1;
        self.line("FAILED", topic, cause_and_fix);
        self.line("", "", "lost: everything, as the daemon cannot start");
    }
}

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
