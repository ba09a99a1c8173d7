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

/// Every program that reads or writes `tstamp` must call this.
///
/// The kernel wraps such an access in code that uses a hidden register, unless the program may
/// read `tstamp_type`. The JIT compiler of 32-bit MIPS keeps that register in `$gp`, where the
/// kernel keeps the current thread, so the next interrupt hangs the router. At egress the wrapper
/// changes nothing. Older kernels use the register for this read too, so it is never carried out.
#[inline(always)]
pub fn use_plain_timestamps(context: &TcContext) {
    // SAFETY: the kernel passes a valid context, and lets TC programs read both fields.
    unsafe {
        asm!(
            "{value} = *(u32 *)({skb} + {length})",
            "if {value} != 0 goto +1",
            "{value} = *(u8 *)({skb} + {kind})",
            skb = in(reg) context.skb.skb,
            value = out(reg) _,
            length = const offset_of!(__sk_buff, len),
            kind = const offset_of!(__sk_buff, tstamp_type),
            options(nostack, readonly),
        )
    }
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
