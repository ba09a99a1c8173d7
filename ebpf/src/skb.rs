//! Writes the fields of a socket buffer.
//!
//! The verifier allows such a write only at a fixed offset from the context itself. LLVM likes to
//! compute a field's address once and keep it, so each write is one instruction of assembly.

use core::{arch::asm, mem::offset_of};

use aya_ebpf::{bindings::__sk_buff, programs::TcContext};
use meshpace_common::{Nanos, lanes::Lane};

macro_rules! write_field {
    ($context:expr, $width:literal, $field:ident, $value:expr) => {
        // SAFETY: the kernel passes a valid context, and lets TC programs write this field.
        unsafe {
            asm!(
                concat!("*(", $width, " *)({skb} + {offset}) = {value}"),
                skb = in(reg) $context.skb.skb,
                offset = const offset_of!(__sk_buff, $field),
                value = in(reg) $value,
                options(nostack),
            )
        }
    };
}

#[inline(always)]
pub fn set_departure(context: &TcContext, departure: Nanos) {
    write_field!(context, "u64", tstamp, departure);
}

#[inline(always)]
pub fn set_mark(context: &TcContext, mark: u32) {
    write_field!(context, "u32", mark, u64::from(mark));
}

#[inline(always)]
pub fn set_lane(context: &TcContext, lane: Lane) {
    write_field!(context, "u32", priority, u64::from(lane.priority()));
}
