//! Tells peers which addresses are this node's and its clients'.

use ipnet::IpNet;

use super::{
    section::{Kind, Section},
    wire::{Reader, Writer},
};

pub(crate) const ANNOUNCEMENT: Kind = 3;

const GATEWAY: u8 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Announcement {
    pub gateway: bool,
    /// The first one names the node.
    pub prefixes: Vec<IpNet>,
}

impl Announcement {
    pub const MAX_PREFIXES: usize = 32;

    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer.u8(if self.gateway { GATEWAY } else { 0 });
        for prefix in self.prefixes.iter().take(Self::MAX_PREFIXES) {
            writer.address(prefix.addr()).u8(prefix.prefix_len());
        }
        writer.finish(ANNOUNCEMENT)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, ANNOUNCEMENT)?;
        let gateway = reader.u8()? & GATEWAY != 0;
        let mut prefixes =
            reader.list(|reader| IpNet::new(reader.address()?, reader.u8()?).ok())?;
        prefixes.truncate(Self::MAX_PREFIXES);
        Some(Self { gateway, prefixes })
    }
}
