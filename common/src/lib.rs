//! Map layouts, header parsing and every per-packet decision.
//!
//! The eBPF programs and the lab's simulator both call these functions, so each
//! rule exists once. Nothing here may panic, allocate or loop without a bound:
//! the kernel's verifier would refuse it.
#![no_std]

pub mod aqm;
pub mod batman;
pub mod bucket;
pub mod classify;
pub mod egress;
pub mod framing;
pub mod ingress;
pub mod lanes;
pub mod link;
pub mod maps;
pub mod mred;
pub mod overhear;
pub mod packet;
pub mod radio;
mod shares;
pub mod tcp;
pub mod wgpd;

/// A time on the kernel's monotonic clock, or a span of it, in nanoseconds.
pub type Nanos = u64;

/// One millisecond.
pub const MILLISECOND: Nanos = 1_000_000;
/// One second.
pub const SECOND: Nanos = 1_000 * MILLISECOND;

/// Zero, hidden from LLVM. It turns a run of plain zeros into a call of `memset`, and the MIPS
/// compiler of eBPF refuses any program that calls a function.
#[inline(always)]
pub(crate) fn opaque_zero() -> u64 {
    core::hint::black_box(0)
}

/// The UDP port of meshpace's control messages.
pub const CONTROL_PORT: u16 = 7468;
