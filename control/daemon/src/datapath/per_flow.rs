//! An array with an entry for each flow, which each slot goes through.

use anyhow::Result;
use aya::{Ebpf, Pod};
use meshpace_common::maps::FlowId;

use super::{
    array::{Plain, Table, read, report, take},
    mapped::Mapped,
};

/// A cache that is indexed by virtual address, as on MIPS, holds one page twice if two mappings
/// of it are not aligned alike, and neither copy sees the other's writes. The kernel's mapping of
/// an array starts one page past such a boundary and a process's starts on it, so they never are.
const SHARED_MEMORY_IS_COHERENT: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

pub(super) enum PerFlow<T>
where
    Plain<T>: Pod,
{
    Mapped(Mapped<Plain<T>>),
    BySystemCall(Table<T>),
}

impl<T: Default> PerFlow<T>
where
    Plain<T>: Pod,
{
    pub fn take(ebpf: &mut Ebpf, name: &str) -> Result<Self> {
        Ok(if SHARED_MEMORY_IS_COHERENT {
            Self::Mapped(Mapped::new(ebpf, name)?)
        } else {
            Self::BySystemCall(take(ebpf, name)?)
        })
    }

    pub fn get(&self, flow: FlowId) -> T {
        match self {
            Self::Mapped(map) => map.get(flow.0).map(|value| value.0).unwrap_or_default(),
            Self::BySystemCall(map) => read(map, flow.0),
        }
    }

    pub fn set(&mut self, flow: FlowId, value: T) {
        match self {
            Self::Mapped(map) => map.set(flow.0, Plain(value)),
            Self::BySystemCall(map) => report(map.set(flow.0, Plain(value), 0)),
        }
    }
}
