//! Array maps of `meshpace_common`'s layouts. No access fails: an error is logged, or reads as zero.

use anyhow::{Context, Result};
use aya::{
    Ebpf,
    maps::{Array, Map, MapData, MapError},
};
use meshpace_common::{
    lanes::{LaneConfig, LaneState, Tariff},
    link::{Heard, LinkId, LinkState},
    maps::{Config, FlowState, Limit, NodeId, RadioState, Totals},
    mred::{Backlog, Price, Queue},
    overhear::{MonitorTotals, Track},
    wgpd::{Class, DestinationQueue, Schedule, Tokens},
};

use super::tearing::read_whole;

pub(super) type Table<T> = Array<MapData, Plain<T>>;

/// Lets aya copy a type of `meshpace_common`, which cannot depend on aya.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Plain<T>(pub T);

macro_rules! plain {
    ($($layout:ty),*) => {$(
        #[expect(unsafe_code, reason = "map values cross the kernel boundary as bytes")]
        // SAFETY: these are `repr(C)` integers with no padding, valid for any bits.
        unsafe impl aya::Pod for Plain<$layout> {}
    )*};
}

plain!(Config, FlowState, Limit, NodeId, RadioState, Totals);
plain!(Backlog, Heard, LinkId, LinkState, Price, Queue);
plain!(LaneConfig, LaneState, Tariff);
plain!(MonitorTotals, Track);
plain!(Class, DestinationQueue, Schedule, Tokens);

pub(super) fn take<T: TryFrom<Map, Error = MapError>>(ebpf: &mut Ebpf, name: &str) -> Result<T> {
    Ok(ebpf
        .take_map(name)
        .with_context(|| format!("no map {name}"))?
        .try_into()?)
}

pub(super) fn read<T: Default>(array: &Table<T>, index: u32) -> T
where
    Plain<T>: aya::Pod,
{
    let once = || array.get(&index, 0).ok();
    let value = if cfg!(target_pointer_width = "64") {
        once()
    } else {
        read_whole(once)
    };
    value.map(|value| value.0).unwrap_or_default()
}

pub(super) fn report(result: Result<(), MapError>) {
    if let Err(error) = result {
        log::warn!("cannot write a BPF map: {:#}", anyhow::Error::new(error));
    }
}
