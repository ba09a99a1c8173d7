//! One network namespace for each node.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd};

use anyhow::Result;
use meshpace_formats::{NodeId, Scenario};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::system;

pub struct Namespace(File);

/// What a node's namespace and files are called: its name, if that is safe in commands and paths.
/// A further radio has its node's.
pub fn label(scenario: &Scenario, node: NodeId) -> String {
    let node = scenario.router_of(node);
    let name = &scenario.nodes[node].name;
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(plain) {
        name.clone()
    } else {
        format!("_{node}")
    }
}

impl Namespace {
    /// In the order of the scenario's nodes, and named after them.
    pub fn create_all(scenario: &Scenario) -> Result<Vec<Self>> {
        let names = || (0..scenario.nodes.len()).map(|node| label(scenario, node));
        let own = names().zip(&scenario.nodes);
        let own = own.filter(|(_, node)| node.radio_of.is_none());
        let commands: Vec<_> = own.map(|(name, _)| format!("netns add {name}")).collect();
        system::batch("ip", &commands)?;
        names().map(|name| Self::open(&name)).collect()
    }

    pub fn open(name: &str) -> Result<Self> {
        Ok(Self(File::open(format!("/run/netns/{name}"))?))
    }

    /// Sockets and processes that `work` makes stay in this namespace.
    pub fn within<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let home = Self(File::open("/proc/thread-self/ns/net")?);
        self.enter()?;
        let result = work();
        home.enter()?;
        result
    }

    pub fn descriptor(&self) -> u32 {
        self.0.as_raw_fd() as u32
    }

    fn enter(&self) -> Result<()> {
        let network = Some(LinkNameSpaceType::Network);
        Ok(move_into_link_name_space(self.0.as_fd(), network)?)
    }
}
