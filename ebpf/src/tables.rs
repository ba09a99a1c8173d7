//! The tables of flows and limits. All but the prefixes are arrays, which no traffic can make grow.

use core::mem::offset_of;

use aya_ebpf::{
    bindings::BPF_F_MMAPABLE,
    macros::map,
    maps::{Array, LpmTrie, PerCpuArray, lpm_trie::Key},
};
use meshpace_common::{
    maps::{
        CLIENT_SLOTS, CONNECTION_SLOTS, Client, Config, Connection, FlowId, FlowState, Limit,
        MAX_FLOWS, MAX_PREFIXES, NodeId, PAIR_SLOTS, Pair, RadioState, Tables, Totals,
    },
    packet::Address,
};

use crate::{frame::Headers, global::Global};

// SAFETY: no other variable is in this section, so the daemon finds this one at its start.
#[unsafe(link_section = ".bss.config")]
static CONFIG: Global<Config> = Global::new();
static PAIRS: Global<[Pair; PAIR_SLOTS as usize]> = Global::new();
static CONNECTIONS: Global<[Connection; CONNECTION_SLOTS as usize]> = Global::new();
static CLIENTS: Global<[Client; CLIENT_SLOTS as usize]> = Global::new();

#[map]
static PREFIXES: LpmTrie<[u32; 4], NodeId> = LpmTrie::with_max_entries(MAX_PREFIXES, 0);
#[map]
static LIMITS: Array<Limit> = Array::with_max_entries(MAX_FLOWS, BPF_F_MMAPABLE);
#[map]
static FLOWS: Array<FlowState> = Array::with_max_entries(MAX_FLOWS, BPF_F_MMAPABLE);
#[map]
static TOTALS: Array<Totals> = Array::with_max_entries(1, 0);
#[map]
static RADIO: Array<RadioState> = Array::with_max_entries(1, 0);

#[map]
static SCRATCH: PerCpuArray<Headers> = PerCpuArray::with_max_entries(1, 0);

/// Headers whose packet and details are empty, for the parser to fill. The verifier follows values
/// through the stack but not through a map, so it checks what comes after once, and not once for
/// each shape of header.
#[inline(always)]
pub fn scratch_headers<'a>() -> Option<&'a mut Headers> {
    let packet = SCRATCH.get_ptr_mut(0)?;
    // SAFETY: the entry lives as long as the program, which this CPU runs to its end before it
    // starts another. The kernel aligns it to 8 bytes, and all zeros are a valid packet.
    unsafe {
        // Volatile, or LLVM calls a `memset` that goes byte by byte.
        for word in 0..offset_of!(Headers, segment).div_ceil(8) {
            packet.cast::<u64>().add(word).write_volatile(0);
        }
        Some(&mut *packet)
    }
}

const _: () = assert!(size_of::<Headers>().is_multiple_of(8));

pub struct Maps;

#[inline(always)]
pub fn entry<'a, T>(array: &Array<T>, index: u32) -> Option<&'a mut T> {
    // SAFETY: array entries live as long as the program. Another CPU may write the
    // same entry; 32-bit ARM has no BPF atomics to prevent that. Every bit pattern
    // is valid, so a race loses one packet's update and no more.
    array.get_ptr_mut(index).map(|entry| unsafe { &mut *entry })
}

impl Tables for Maps {
    #[inline(always)]
    fn config(&self) -> Option<Config> {
        Some(*CONFIG.get())
    }

    #[inline(always)]
    fn owner(&self, address: &Address) -> NodeId {
        let key = Key::new(128, address.0.map(u32::to_be));
        PREFIXES.get(&key).copied().unwrap_or(NodeId::OUTSIDE)
    }

    #[inline(always)]
    fn pair(&mut self, slot: u32) -> Option<&mut Pair> {
        Some(PAIRS.slot(slot))
    }

    #[inline(always)]
    fn limit(&self, flow: FlowId) -> Option<Limit> {
        LIMITS.get(flow.0).copied()
    }

    #[inline(always)]
    fn flow(&mut self, flow: FlowId) -> Option<&mut FlowState> {
        entry(&FLOWS, flow.0)
    }

    #[inline(always)]
    fn connection(&self, slot: u32) -> Option<&Connection> {
        Some(CONNECTIONS.slot(slot))
    }

    #[inline(always)]
    fn queue(&mut self, flow: FlowId, slot: u32) -> Option<(&mut FlowState, &mut Connection)> {
        Some((entry(&FLOWS, flow.0)?, CONNECTIONS.slot(slot)))
    }

    #[inline(always)]
    fn client(&mut self, slot: u32) -> Option<&mut Client> {
        Some(CLIENTS.slot(slot))
    }

    #[inline(always)]
    fn totals(&mut self) -> Option<&mut Totals> {
        entry(&TOTALS, 0)
    }

    #[inline(always)]
    fn radio(&mut self) -> Option<&mut RadioState> {
        entry(&RADIO, 0)
    }
}
