//! Tells peers which addresses are this node's and its clients'.

use ipnet::IpNet;

use super::{
    section::{Kind, Section},
    wire::{Reader, Writer},
};

pub(crate) const ANNOUNCEMENT: Kind = 3;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Announcement {
    pub gateway: bool,
    /// More networks lie behind this gateway than it lists.
    pub has_more: bool,
    /// The first one names the node.
    pub prefixes: Vec<IpNet>,
}

impl Announcement {
    /// So many fit into one census message.
    pub const MAX_PREFIXES: usize = 48;

    pub fn encode(&self) -> Section {
        let mut writer = Writer::default();
        writer.flags(&[self.gateway, self.has_more]);
        for prefix in self.prefixes.iter().take(Self::MAX_PREFIXES) {
            writer.address(prefix.addr()).u8(prefix.prefix_len());
        }
        writer.finish(ANNOUNCEMENT)
    }

    pub fn decode(section: &Section) -> Option<Self> {
        let mut reader = Reader::open(section, ANNOUNCEMENT)?;
        let [gateway, has_more] = reader.flags()?;
        let mut prefixes =
            reader.list(|reader| IpNet::new(reader.address()?, reader.u8()?).ok())?;
        prefixes.truncate(Self::MAX_PREFIXES);
        Some(Self {
            gateway,
            has_more,
            prefixes,
        })
    }
}
