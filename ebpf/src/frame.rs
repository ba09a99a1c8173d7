//! Direct packet access for the parser.

use aya_ebpf::programs::{TcContext, XdpContext};
use meshpace_common::{
    packet::{self, Bytes, Details, NotIp, Packet, Size},
    tcp::Segment,
};

/// Enough for two VLAN tags, the longest IPv4 header and TCP's first 24 bytes.
const HEADER_BYTES: u32 = 22 + 60 + 24;
/// An untagged IPv4 and UDP header: the least that senders put in the linear part.
const USUAL_HEADER_BYTES: usize = 14 + 20 + 8;

/// All that the parser fills in.
#[derive(Default)]
#[repr(C, align(8))]
pub struct Headers {
    pub packet: Packet,
    pub details: Details,
    pub segment: Segment,
    /// The number of its flow.
    pub flow: u32,
    /// Not 0 if Multirate RED marks the packet.
    pub signal: u32,
    handed_on: [u64; 2],
}

impl Headers {
    /// Hands `values` from one stage of a program to the next, and makes LLVM read all else again.
    /// The verifier then knows nothing of the way through the first stage, so it checks the second
    /// once, and not once for each way. `self` must be in a map.
    #[inline(always)]
    pub fn start_afresh(&mut self, values: [u64; 2]) -> [u64; 2] {
        self.handed_on = values;
        // SAFETY: the block is empty. LLVM must assume that it changes any memory.
        unsafe { core::arch::asm!("/* {0} */", in(reg) &raw mut *self, options(nostack)) };
        self.handed_on
    }
}

#[inline(always)]
pub fn parse_skb(context: &TcContext, headers: &mut Headers) -> Result<(), NotIp> {
    let length = context.len();
    if context.data() + USUAL_HEADER_BYTES > context.data_end() {
        // Some drivers leave the headers in a page. On failure the parser finds them cut.
        let _ = context.pull_data(length.min(HEADER_BYTES));
    }
    // SAFETY: the kernel passes a valid context.
    let segment = unsafe { (*context.skb.skb).gso_size };
    packet::parse_in_detail(
        &Frame::of_skb(context),
        Size {
            frame: length,
            segment,
        },
        &mut headers.packet,
        &mut headers.details,
    )
}

#[inline(always)]
pub fn parse_xdp(context: &XdpContext, headers: &mut Headers) -> Result<(), NotIp> {
    let frame = Frame::of_xdp(context);
    let size = Size {
        frame: frame.linear_bytes(),
        segment: 0,
    };
    packet::parse_in_detail(&frame, size, &mut headers.packet, &mut headers.details)
}

pub struct Frame {
    start: usize,
    end: usize,
}

impl Frame {
    #[inline(always)]
    pub fn of_skb(context: &TcContext) -> Self {
        Self {
            start: context.data(),
            end: context.data_end(),
        }
    }

    #[inline(always)]
    pub fn of_xdp(context: &XdpContext) -> Self {
        Self {
            start: context.data(),
            end: context.data_end(),
        }
    }

    #[inline(always)]
    pub fn linear_bytes(&self) -> u32 {
        (self.end - self.start) as u32
    }

    /// The [`key`](meshpace_common::link::key) of its receiver.
    #[inline(always)]
    pub fn next_hop(&self) -> u64 {
        let words = self.read::<[u16; 3]>(0).unwrap_or_default();
        let [a, b, c] = words.map(|word| u64::from(u16::from_be(word)));
        a << 32 | b << 16 | c
    }

    #[inline(always)]
    fn read<T: Copy>(&self, offset: usize) -> Option<T> {
        let mut field = self.start + offset;
        // SAFETY: the block is empty. It hides the sum from LLVM, which would
        // otherwise rearrange the check below into one the verifier cannot follow.
        unsafe { core::arch::asm!("/* {0} */", inout(reg) field, options(nomem, nostack)) };
        if field + size_of::<T>() > self.end {
            return None;
        }
        // SAFETY: the field lies inside the packet, and the verifier checks its
        // alignment on machines that need it.
        Some(unsafe { (field as *const T).read() })
    }
}

impl Bytes for Frame {
    #[inline(always)]
    fn u8(&self, offset: usize) -> Option<u8> {
        self.read(offset)
    }

    #[inline(always)]
    fn u16(&self, offset: usize) -> Option<u16> {
        self.read(offset).map(u16::from_be)
    }

    #[inline(always)]
    fn u32(&self, offset: usize) -> Option<u32> {
        self.read(offset).map(u32::from_be)
    }

    #[inline(always)]
    fn five_words(&self, offset: usize) -> Option<[u32; 5]> {
        let [a, b, c, d, e] = self.read(offset)?;
        let word = u32::from_be;
        Some([word(a), word(b), word(c), word(d), word(e)])
    }
}
