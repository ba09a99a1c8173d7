//! Looks inside a batman-adv frame, and marks its IP packet.

use aya_ebpf::programs::TcContext;
use meshpace_common::{
    batman::{self, CongestionMark},
    packet::Bytes,
};

/// Reads through a helper: slow, but seldom needed, and it needs no bounds proofs.
struct Copied<'a>(&'a TcContext);

impl Bytes for Copied<'_> {
    #[inline(always)]
    fn u8(&self, offset: usize) -> Option<u8> {
        self.0.load(offset).ok()
    }

    #[inline(always)]
    fn u16(&self, offset: usize) -> Option<u16> {
        self.0.load(offset).ok().map(u16::from_be)
    }

    #[inline(always)]
    fn u32(&self, offset: usize) -> Option<u32> {
        self.0.load(offset).ok().map(u32::from_be)
    }
}

#[inline(always)]
pub fn receiver(context: &TcContext) -> u32 {
    batman::receiver(&Copied(context)).unwrap_or(0)
}

#[inline(always)]
pub fn mark_congestion(context: &TcContext) -> Option<()> {
    let mark = CongestionMark::find(&Copied(context))?;
    let store = |offset, word: u16| context.store(offset, &word.to_be(), 0).ok();
    // The later field first: once that is writable, the earlier one cannot fail.
    if let Some(checksum) = mark.checksum {
        store(mark.header + CongestionMark::CHECKSUM_OFFSET, checksum)?;
    }
    store(mark.header, mark.first_word)
}
