//! Finds the chains of nftables that judge what comes for this node.

use netlink_packet_core::NLM_F_DUMP;
use netlink_sys::protocols::NETLINK_NETFILTER;

use super::generic::{Attributes, Requester};

/// From Linux's `nf_tables.h`: the subsystem, then the command.
const GET_CHAINS: u16 = 10 << 8 | 4;
const CHAIN_TABLE: u16 = 1;
const CHAIN_NAME: u16 = 3;
const CHAIN_HOOK: u16 = 4;
const CHAIN_TYPE: u16 = 7;
const HOOK_NUMBER: u16 = 1;
const HOOK_PRIORITY: u16 = 2;
const INPUT: i32 = 1;
/// Chains of this priority or less mark packets, by custom, and refuse none.
const MANGLE: i32 = -150;

/// Each as `nft` names it, such as `inet fw4 input`. Needs CAP_NET_ADMIN.
pub fn input_chains() -> Vec<String> {
    let kernel = Requester::open(NETLINK_NETFILTER);
    let chains =
        kernel.and_then(|mut kernel| kernel.request(GET_CHAINS, NLM_F_DUMP, &[0; 4], chain));
    chains.unwrap_or_default()
}

fn chain(reply: &[u8]) -> Option<String> {
    let family = match reply.first()? {
        1 => "inet",
        2 => "ip",
        10 => "ip6",
        _ => return None,
    };
    let chain = Attributes(reply.get(4..)?);
    let text = |kind| str::from_utf8(chain.get(kind)?.0.strip_suffix(&[0])?).ok();
    let hook = |kind| chain.get(CHAIN_HOOK)?.array(kind).map(i32::from_be_bytes);
    let judges = hook(HOOK_NUMBER)? == INPUT && hook(HOOK_PRIORITY)? > MANGLE;
    let name = [family, text(CHAIN_TABLE)?, text(CHAIN_NAME)?].join(" ");
    (judges && text(CHAIN_TYPE)? == "filter").then_some(name)
}
