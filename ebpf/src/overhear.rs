//! The estimator's programs. They are attached only under a policy that overhears,
//! and have a stack and a verifier's budget of their own.

use core::mem::MaybeUninit;

use aya_ebpf::{
    bindings::xdp_action::XDP_PASS,
    helpers::generated::{bpf_skb_load_bytes, bpf_xdp_load_bytes},
    macros::{classifier, map, xdp},
    maps::{Array, PerCpuArray},
    programs::{TcContext, XdpContext},
};
use meshpace_common::{
    SECOND, classify,
    maps::{FlowId, Tables},
    overhear::{
        self, Datagram, MAX_TRACKS, MonitorTotals, Octets, OverhearTables, RECORD_SETS, RecordSet,
        Sent, Station, Track,
    },
};

use crate::{
    CONTINUE, frame, now,
    tables::{Maps, entry, scratch_headers},
};

#[map]
static RECORDS: Array<RecordSet> = Array::with_max_entries(RECORD_SETS, 0);
#[map]
static TRACKS: Array<Track> = Array::with_max_entries(MAX_TRACKS, 0);
#[map]
static HEARD: Array<MonitorTotals> = Array::with_max_entries(1, 0);
#[map]
static WORD: PerCpuArray<u32> = PerCpuArray::with_max_entries(1, 0);

/// Runs after `meshpace_egress`, so it sees admitted packets with their departure times.
#[classifier]
pub fn meshpace_sent(context: TcContext) -> i32 {
    crate::skb::use_plain_timestamps(&context);
    remember(&context);
    CONTINUE
}

#[xdp]
pub fn meshpace_xdp_hear(context: XdpContext) -> u32 {
    if let Some(scratch) = WORD.get_ptr_mut(0) {
        overhear::monitor(&mut Maps, &Xdp(&context, scratch), now());
    }
    // Transmit status is timed at TC, where its mark can be read.
    XDP_PASS
}

#[classifier]
pub fn meshpace_hear(context: TcContext) -> i32 {
    if let Some(scratch) = WORD.get_ptr_mut(0) {
        overhear::monitor(&mut Maps, &Skb(&context, scratch), now());
    }
    CONTINUE
}

#[inline(always)]
fn remember(context: &TcContext) -> Option<()> {
    let bytes = Skb(context, WORD.get_ptr_mut(0)?);
    let [a, b, c, d, e, f, .., high, low] = bytes.read::<14>(0)?;
    let successor = Station::new([a, b, c, d, e, f]);
    let headers = scratch_headers()?;
    frame::parse_skb(context, headers).ok()?;
    let packet = &headers.packet;
    if successor.is_group() || packet.is_control() {
        return None;
    }
    let config = Maps.config()?;
    // SAFETY: the kernel passes a valid context.
    let (stamped, segment_bytes) =
        unsafe { ((*context.skb.skb).tstamp, (*context.skb.skb).gso_size) };
    let flow = classify::flow(&mut Maps, &config, packet, config.unknown_sender)?;
    let now = now();
    let sent = Sent {
        flow: FlowId(bytes.forget(flow.0)),
        successor,
        // Where egress only observes or polices, this may be a wall-clock receive time.
        departure: if stamped.wrapping_sub(now) < 10 * SECOND {
            stamped
        } else {
            now
        },
        bytes: packet.bytes,
        segments: bytes.forget(packet.segments),
    };
    let datagram = Datagram::locate(&bytes, u16::from_be_bytes([high, low]), 14)?;
    let segment_bytes = bytes.forget(segment_bytes);
    overhear::remember(&mut Maps, &sent, now, |segment| {
        datagram.fingerprint(&bytes, segment, segment_bytes)
    })
}

/// A frame, and this CPU's scratch word.
/// The 802.11 header of a frame on the monitor interface.
#[inline(always)]
pub fn wifi_frame(context: &TcContext) -> Option<overhear::wifi::Frame> {
    overhear::wifi::Frame::parse(&Skb(context, WORD.get_ptr_mut(0)?))
}

struct Skb<'a>(&'a TcContext, *mut u32);
struct Xdp<'a>(&'a XdpContext, *mut u32);

/// The verifier follows values through the stack, but not through a map.
#[inline(always)]
fn through(scratch: *mut u32, value: u32) -> u32 {
    // SAFETY: it points into `WORD`, and this CPU runs one program at a time.
    unsafe {
        scratch.write_volatile(value);
        scratch.read_volatile()
    }
}

/// Aligned, so that whole words can be read from it on every machine.
#[repr(align(8))]
struct Buffer<const N: usize>([u8; N]);

macro_rules! octets {
    ($frame:ty, $helper:ident, |$this:ident| $context:expr) => {
        impl Octets for $frame {
            #[inline(always)]
            fn read<const N: usize>(&self, offset: u32) -> Option<[u8; N]> {
                let ($this, mut buffer) = (self, MaybeUninit::<Buffer<N>>::uninit());
                // SAFETY: the helper checks the range, and fills all `N` bytes when it returns 0.
                unsafe {
                    let error = $helper($context, offset, buffer.as_mut_ptr().cast(), N as u32);
                    (error == 0).then(|| buffer.assume_init().0)
                }
            }

            #[inline(always)]
            fn forget(&self, value: u32) -> u32 {
                through(self.1, value)
            }

            #[inline(always)]
            fn word_or_zero(&self, offset: u32) -> u64 {
                let ($this, mut word) = (self, 0u64);
                // SAFETY: the helper checks the range, and writes at most the 8 bytes.
                unsafe { $helper($context, offset, (&raw mut word).cast(), 8) };
                u64::from_be(word)
            }
        }
    };
}
octets!(Skb<'_>, bpf_skb_load_bytes, |this| this.0.skb.skb.cast());
octets!(Xdp<'_>, bpf_xdp_load_bytes, |this| this.0.ctx);

impl OverhearTables for Maps {
    #[inline(always)]
    fn forget(&self, value: u32) -> Option<u32> {
        Some(through(WORD.get_ptr_mut(0)?, value))
    }

    #[inline(always)]
    fn records(&mut self, set: u32) -> Option<&mut RecordSet> {
        entry(&RECORDS, set)
    }

    #[inline(always)]
    fn track(&mut self, index: u32) -> Option<&mut Track> {
        entry(&TRACKS, index)
    }

    #[inline(always)]
    fn monitor_totals(&mut self) -> Option<&mut MonitorTotals> {
        entry(&HEARD, 0)
    }
}
