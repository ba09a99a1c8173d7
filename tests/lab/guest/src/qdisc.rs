//! What waits above a radio.

use anyhow::Result;

use crate::netlink::{self, Netlink, array, attribute};

const GET_QDISC: u16 = 38;
/// `struct tcmsg`, and its fields' offsets.
const HEADER_LEN: usize = 20;
const IFINDEX: usize = 4;
const PARENT: usize = 12;
const ROOT: u32 = u32::MAX;
/// The parent of `clsact`, whose drops are those of the TC programs.
const CLSACT: u32 = 0xffff_fff1;
/// `TCA_STATS`, and the offsets in its `struct tc_stats`.
const STATS: u16 = 3;
const DROPS: usize = 12;
const QUEUE_LEN: usize = 28;

/// The `tc` command that puts the `cake` baseline on a radio.
pub fn cake(interface: &str, mbps: f64) -> String {
    let bits = (mbps * 1e6).round();
    format!("qdisc replace dev {interface} root cake bandwidth {bits}bit ack-filter")
}

/// Watches the qdiscs of one interface.
pub struct Qdiscs {
    netlink: Netlink,
    ifindex: u32,
    drops: u64,
}

pub struct Sample {
    pub packets: u32,
    /// Since the previous sample.
    pub drops: u64,
}

impl Qdiscs {
    /// For an interface in the calling thread's namespace.
    pub fn open(ifindex: u32) -> Result<Self> {
        Ok(Self {
            netlink: Netlink::route()?,
            ifindex,
            drops: 0,
        })
    }

    pub fn sample(&mut self) -> Result<Sample> {
        let word =
            |bytes: &[u8], at: usize| bytes.get(at..).and_then(array).map(u32::from_ne_bytes);
        let (mut packets, mut drops) = (0, 0);
        self.netlink
            .message(GET_QDISC, netlink::DUMP, &[0; HEADER_LEN]);
        self.netlink.exchange(|qdisc| {
            if word(qdisc, IFINDEX) == Some(self.ifindex)
                && let Some(ROOT | CLSACT) = word(qdisc, PARENT)
                && let Some(stats) = attribute(&qdisc[HEADER_LEN..], STATS)
            {
                packets += word(stats, QUEUE_LEN).unwrap_or(0);
                drops += u64::from(word(stats, DROPS).unwrap_or(0));
            }
        })?;
        // A qdisc that was replaced counts from zero.
        let drops = drops.saturating_sub(std::mem::replace(&mut self.drops, drops));
        Ok(Sample { packets, drops })
    }
}
