//! meshpace's TC and XDP programs: shells that hand packets to `meshpace_common`.
#![no_std]
#![no_main]
#![feature(asm_experimental_arch)]

mod batman;
mod frame;
mod global;
mod lanes;
mod links;
mod overhear;
mod skb;
mod tables;
mod wgpd;

use aya_ebpf::{
    bindings::xdp_action::XDP_PASS,
    helpers::{
        bpf_ktime_get_ns,
        generated::{bpf_get_hash_recalc, bpf_skb_ecn_set_ce},
    },
    macros::{classifier, xdp},
    programs::{TcContext, XdpContext},
};
use aya_log_ebpf::debug;
use meshpace_common::{
    Nanos,
    egress::{self, Inside, Treatment, Verdict},
    framing, ingress,
    lanes::Lane,
    link,
    maps::{Config, FlowId, Tables},
    mred,
    packet::{NotIp, Packet},
    radio,
};

use crate::{
    frame::{Frame, Headers},
    tables::Maps,
};

/// `TC_ACT_UNSPEC`: other filters on the same hook still get their turn.
const CONTINUE: i32 = -1;
/// `TC_ACT_SHOT`.
const DROP: i32 = 2;

// Inlined into the macro's wrapper, as the MIPS compiler of eBPF refuses calls.
#[classifier]
#[inline(always)]
pub fn meshpace_egress(context: TcContext) -> i32 {
    skb::use_plain_timestamps(&context);
    let Some(headers) = tables::scratch_headers() else {
        return CONTINUE;
    };
    let parsed = frame::parse_skb(&context, headers);
    let now = now();
    if let Err(kind) = parsed {
        return pass_other(&context, kind, now);
    }
    let Some(flow) = egress::flow(&mut Maps, &headers.packet) else {
        return CONTINUE;
    };
    headers.flow = flow.0;
    let [mut now, mut not_before] = headers.start_afresh([now, 0]);
    if egress::is_data(FlowId(headers.flow), &headers.packet) {
        not_before = lanes::steer(&context, headers, now);
        [now, not_before] = headers.start_afresh([now, not_before]);
        if not_before == lanes::NEVER {
            return DROP;
        }
        let (flow, requested) = (FlowId(headers.flow), requested(&context, not_before, now));
        if let Some(free) = egress::pass_freely(&mut Maps, flow, &headers.packet, now, requested) {
            return send(&context, free, Some(&headers.packet));
        }
    }
    let [now, not_before] = headers.start_afresh([now, not_before]);
    shape(&context, headers, now, not_before)
}

/// The way of control packets, and of those that a limit or a paper's policy has a say in.
#[inline(always)]
fn shape(context: &TcContext, headers: &mut Headers, now: Nanos, not_before: Nanos) -> i32 {
    let next_hop = || Frame::of_skb(context).next_hop();
    let admission = mred::screen(&mut Maps, Ok(&headers.packet), next_hop, now);
    if admission.drop {
        return DROP;
    }
    headers.signal = admission.signal.into();
    let [now, not_before] = headers.start_afresh([now, not_before.max(admission.not_before)]);
    let (flow, requested) = (FlowId(headers.flow), requested(context, not_before, now));
    let inside = || look_inside(context, &headers.packet);
    match egress::decide_in_flow(&mut Maps, flow, &headers.packet, inside, now, requested) {
        Verdict::Send(mut treatment) => {
            treatment.mark_congestion |= headers.signal != 0;
            send(context, treatment, Some(&headers.packet))
        }
        Verdict::Drop => DROP,
    }
}

#[inline(always)]
fn requested(context: &TcContext, not_before: Nanos, now: Nanos) -> Nanos {
    // SAFETY: the kernel passes a valid context.
    egress::no_sooner(unsafe { (*context.skb.skb).tstamp }, not_before, now)
}

#[inline(always)]
fn send(context: &TcContext, treatment: Treatment, packet: Option<&Packet>) -> i32 {
    apply(context, treatment);
    framing::sent(&mut Maps, packet, context.len());
    CONTINUE
}

/// A frame that is not IP is never dropped.
#[inline(always)]
fn pass_other(context: &TcContext, kind: NotIp, now: Nanos) -> i32 {
    let requested = requested(context, 0, now);
    if let Verdict::Send(treatment) = egress::decide(&mut Maps, Err(kind), now, requested) {
        send(context, treatment, None);
    }
    if kind == NotIp::Unknown {
        log_unknown(context);
    }
    CONTINUE
}

#[xdp]
pub fn meshpace_xdp(context: XdpContext) -> u32 {
    let mut headers = Headers::default();
    let is_ip = frame::parse_xdp(&context, &mut headers).is_ok();
    let length = Frame::of_xdp(&context).linear_bytes();
    framing::received(&mut Maps, is_ip.then_some(&headers.packet), length);
    if is_ip {
        ingress::count(&mut Maps, &headers.packet);
        let frame = Frame::of_xdp(&context);
        lanes::arrive(&frame, frame.linear_bytes(), &headers);
    }
    XDP_PASS
}

#[classifier]
pub fn meshpace_in(context: TcContext) -> i32 {
    let mut headers = Headers::default();
    let is_ip = frame::parse_skb(&context, &mut headers).is_ok();
    framing::received(&mut Maps, is_ip.then_some(&headers.packet), context.len());
    if is_ip {
        ingress::count(&mut Maps, &headers.packet);
        lanes::arrive(&Frame::of_skb(&context), context.len(), &headers);
    }
    CONTINUE
}

/// Runs on the monitor interface. TC, because XDP cannot see `skb->mark`.
#[classifier]
pub fn meshpace_status(context: TcContext) -> i32 {
    // SAFETY: the kernel passes a valid context.
    let mark = unsafe { (*context.skb.skb).mark };
    let listens = Maps.config().is_some_and(|c| c.has(Config::TRACE_LINKS));
    if mark != 0 || listens {
        let now = now();
        let handed = radio::handed_over(mark, now);
        if let (Some(handed), Some(state)) = (handed, Maps.radio()) {
            state.finish(handed, now);
        }
        if let Some(frame) = overhear::wifi_frame(&context) {
            link::monitor(&mut Maps, &frame, context.len(), handed, now);
        }
    }
    // The monitor is ours alone, and the stack has no use for its frames.
    DROP
}

/// The kernel's hash of a packet is that of the innermost one that it can see, or that it saw
/// before a tunnel on this node encrypted it.
#[inline(always)]
fn look_inside(context: &TcContext, packet: &Packet) -> Inside {
    let mut inside = Inside::default();
    if packet.may_be_tunnel() {
        // SAFETY: the kernel passes a valid context.
        inside.connection = unsafe { bpf_get_hash_recalc(context.skb.skb) };
    }
    // SAFETY: as above.
    let protocol = u16::from_be(unsafe { (*context.skb.skb).protocol } as u16);
    if !matches!(protocol, 0x0800 | 0x86dd) {
        inside.receiver = batman::receiver(context);
    }
    inside
}

#[inline(always)]
fn apply(context: &TcContext, treatment: Treatment) {
    let mut departure = treatment.departure.unwrap_or(0);
    // SAFETY: the block is empty. It makes LLVM set the register on every path. Linux 6.1 cannot
    // always tell that the value of a `None` is not read, and then refuses the program.
    unsafe { core::arch::asm!("/* {0} */", inout(reg) departure, options(nomem, nostack)) };
    if departure != 0 {
        skb::set_departure(context, departure);
    }
    // A firewall's mark may steer a later filter, so it stays.
    // SAFETY: the kernel passes a valid context.
    if treatment.stamp != 0 && unsafe { (*context.skb.skb).mark } == 0 {
        skb::set_mark(context, treatment.stamp);
    }
    if treatment.expedite {
        skb::set_lane(context, Lane::Voice);
    }
    // SAFETY: as above.
    if treatment.mark_congestion && unsafe { bpf_skb_ecn_set_ce(context.skb.skb) } == 0 {
        batman::mark_congestion(context);
    }
}

/// Logs at each power of two, so that a flood makes no flood of events.
#[inline(always)]
fn log_unknown(context: &TcContext) {
    let count = Maps.totals().map_or(0, |totals| totals.unknown_packets);
    if count & count.wrapping_sub(1) == 0 {
        let ether_type = u16::from_be(context.load(12).unwrap_or(0));
        debug!(
            context,
            "passed {} frames of unknown kinds, the last with EtherType {:x}", count, ether_type
        );
    }
}

#[inline(always)]
fn now() -> Nanos {
    // SAFETY: the helper takes no arguments and cannot fail.
    unsafe { bpf_ktime_get_ns() }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses this loop, so a program that could panic never loads.
    loop {}
}

// SAFETY: the loader looks for this symbol in this section, and nothing else defines it.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
