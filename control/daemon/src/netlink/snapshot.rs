//! Saves a root qdisc as the kernel's own bytes, so that every option comes back.

use std::io;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE};
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::libc::{
    ENOENT, RTM_GETQDISC, RTM_GETTFILTER, RTM_NEWQDISC, TCA_KIND, TCA_OPTIONS, TCA_STAB,
};

use super::generic::{Attributes, Requester, attribute, payload};

const ROOT: u32 = u32::MAX;
/// The size of `struct tcmsg`.
const HEADER: usize = 20;
/// These have no classes to lose, and take their options in the form in which they show them.
const RESTORABLE: [&str; 7] = [
    "cake", "fq_codel", "codel", "fq_pie", "pie", "pfifo", "bfifo",
];

/// The interface's index, the handle and the parent, from or for a `struct tcmsg`.
type Address = [u32; 3];

fn message(address: Address, attributes: &[(u16, &[u8])]) -> Vec<u8> {
    let [index, handle, parent] = address;
    let header = [0, index, handle, parent, 0].map(u32::to_ne_bytes).concat();
    let attributes: Vec<_> = attributes.iter().map(|(k, v)| attribute(*k, v)).collect();
    payload(&header, &attributes)
}

fn split(message: &[u8]) -> Option<(Address, Attributes<'_>)> {
    let (header, attributes) = message.split_at_checked(HEADER)?;
    let words = header.as_chunks().0;
    let address = [1, 2, 3].map(|word| u32::from_ne_bytes(words[word]));
    Some((address, Attributes(attributes)))
}

/// The request that would make the root qdisc again, or `None` if one request cannot.
pub fn take_root(index: u32) -> io::Result<Option<Vec<u8>>> {
    let mut kernel = Requester::open(NETLINK_ROUTE)?;
    let everything = message([index, 0, 0], &[]);
    let mut roots = kernel.request(RTM_GETQDISC, NLM_F_DUMP, &everything, |reply| {
        let (address @ [owner, _, parent], attributes) = split(reply)?;
        let (kind, options) = (attributes.get(TCA_KIND)?.0, attributes.get(TCA_OPTIONS)?.0);
        let is_kind = |name: &&str| kind.strip_suffix(&[0]) == Some(name.as_bytes());
        // A size table is shown without its data.
        let restorable = RESTORABLE.iter().any(is_kind) && attributes.get(TCA_STAB).is_none();
        (owner == index && parent == ROOT && restorable)
            .then(|| message(address, &[(TCA_KIND, kind), (TCA_OPTIONS, options)]))
    })?;
    // With no parent named, these are the root's own filters.
    let filters = kernel.request(RTM_GETTFILTER, NLM_F_DUMP, &everything, |_| Some(()))?;
    Ok(roots.pop().filter(|_| filters.is_empty()))
}

/// Puts a saved qdisc in place of the present root.
pub fn restore(saved: &[u8]) -> io::Result<()> {
    let flags = NLM_F_CREATE | NLM_F_REPLACE;
    Requester::open(NETLINK_ROUTE)?
        .request(RTM_NEWQDISC, flags, saved, |_| Some(()))
        .map(drop)
}

/// Asks for an `fq` with an option that is cut short. That fails in any case, and so changes
/// nothing, but only a kernel without `fq` answers that the kind is unknown. Needs CAP_NET_ADMIN.
pub fn kernel_has_fq(index: u32) -> bool {
    const UNUSED_HANDLE: u32 = 0x6d71 << 16;
    const TCA_FQ_PLIMIT: u16 = 1;
    let cut = &message([0; 3], &[(TCA_FQ_PLIMIT, &[0])])[HEADER..];
    let attributes = [(TCA_KIND, &b"fq\0"[..]), (TCA_OPTIONS, cut)];
    let refusal = restore(&message([index, UNUSED_HANDLE, ROOT], &attributes)).err();
    refusal.and_then(|error| error.raw_os_error()) != Some(ENOENT)
}
