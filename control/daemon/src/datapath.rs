//! Loads the eBPF programs and gives typed access to their maps.

use std::net::IpAddr;

use anyhow::{Context, Result};
use aya::{
    Ebpf, EbpfLoader,
    maps::{Array, LpmTrie, Map, MapData, MapError, lpm_trie::Key},
    programs::{SchedClassifier, Xdp},
};
use ipnet::IpNet;
use meshpace_common::{
    Nanos, SECOND,
    maps::{Config, FlowId, FlowState, Limit, NodeId, RadioState, Totals},
    overhear::{MonitorTotals, Track},
    packet::Address,
    wgpd::{Class, DestinationQueue, Schedule, Tokens},
};
use meshpace_core::{Platform, Station};
use nix::time::{ClockId, clock_gettime};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::mapped::Mapped;
use crate::radio::Radio;

/// The TC program that paces.
pub const EGRESS: &str = "meshpace_egress";
/// The XDP program that counts arrivals.
pub const XDP_INGRESS: &str = "meshpace_xdp";
/// The TC program that does so where XDP will not attach.
pub const TC_INGRESS: &str = "meshpace_in";
/// The TC program on the monitor interface.
pub const MONITOR: &str = "meshpace_status";

const OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/meshpace.bpf.o"));

/// The time on the clock that the programs read.
pub fn now() -> Nanos {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(0, |time| {
        time.tv_sec() as Nanos * SECOND + time.tv_nsec() as Nanos
    })
}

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
plain!(MonitorTotals, Track);
plain!(Class, DestinationQueue, Schedule, Tokens);

// Below the macro, which it uses.
mod links;
mod mapped;

/// One interface's programs and maps. Nothing is attached by loading them.
pub struct Datapath {
    pub(crate) ebpf: Ebpf,
    pub(crate) overhearing: crate::overhear::Overhearing,
    pub(crate) wgpd: crate::wgpd::WgpdMaps,
    pub(crate) radio: Option<Radio>,
    pub(crate) links: links::LinkMaps,
    config: Array<MapData, Plain<Config>>,
    prefixes: LpmTrie<MapData, [u32; 4], Plain<NodeId>>,
    limits: Mapped<Plain<Limit>>,
    flows: Mapped<Plain<FlowState>>,
    totals: Array<MapData, Plain<Totals>>,
    radio_state: Array<MapData, Plain<RadioState>>,
}

impl Datapath {
    /// Creates the maps. Programs are loaded as they are asked for.
    pub fn load() -> Result<Self> {
        let mut ebpf = loader()?.btf(None).load(OBJECT).context(
            "cannot create BPF maps: run as root, or with CAP_NET_ADMIN, CAP_BPF and CAP_PERFMON, on Linux 6.1 or later",
        )?;
        Ok(Self {
            config: take(&mut ebpf, "CONFIG")?,
            prefixes: take(&mut ebpf, "PREFIXES")?,
            limits: Mapped::new(&ebpf, "LIMITS")?,
            flows: Mapped::new(&ebpf, "FLOWS")?,
            totals: take(&mut ebpf, "TOTALS")?,
            radio_state: take(&mut ebpf, "RADIO")?,
            links: links::LinkMaps::take(&mut ebpf)?,
            overhearing: crate::overhear::Overhearing::new(&mut ebpf)?,
            wgpd: crate::wgpd::WgpdMaps::new(&mut ebpf)?,
            radio: None,
            ebpf,
        })
    }

    /// A TC program, through the verifier. An error carries the verifier's log.
    pub fn classifier(&mut self, name: &str) -> Result<&mut SchedClassifier> {
        let program: &mut SchedClassifier = self
            .ebpf
            .program_mut(name)
            .context("no such program")?
            .try_into()?;
        if program.fd().is_err() {
            program
                .load()
                .with_context(|| format!("the kernel refused the program {name}"))?;
        }
        Ok(program)
    }

    /// The XDP program, likewise.
    pub fn xdp(&mut self) -> Result<&mut Xdp> {
        let program: &mut Xdp = self
            .ebpf
            .program_mut(XDP_INGRESS)
            .context("no such program")?
            .try_into()?;
        if program.fd().is_err() {
            program
                .load()
                .context("the kernel refused the XDP program")?;
        }
        Ok(program)
    }

    pub(crate) fn set_flag(&mut self, flag: u16) {
        let config = self.config();
        self.set_config(Config {
            flags: config.flags | flag,
            ..config
        });
    }
}

/// aya's loader always starts by parsing the kernel's BTF, which takes 20 MB and which nothing
/// here needs. It does without if it can open no file, so for that one call it cannot.
fn loader<'a>() -> Result<EbpfLoader<'a>> {
    let files = getrlimit(Resource::Nofile);
    let none = Rlimit {
        current: Some(0),
        ..files
    };
    let lowered = setrlimit(Resource::Nofile, none);
    let loader = EbpfLoader::new();
    if lowered.is_ok() {
        setrlimit(Resource::Nofile, files)?;
    }
    Ok(loader)
}

pub(crate) fn take<T: TryFrom<Map, Error = MapError>>(ebpf: &mut Ebpf, name: &str) -> Result<T> {
    Ok(ebpf
        .take_map(name)
        .with_context(|| format!("no map {name}"))?
        .try_into()?)
}

pub(crate) fn read<T: Default>(array: &Array<MapData, Plain<T>>, index: u32) -> T
where
    Plain<T>: aya::Pod,
{
    array
        .get(&index, 0)
        .map(|value| value.0)
        .unwrap_or_default()
}

pub(crate) fn report(result: Result<(), MapError>) {
    if let Err(error) = result {
        log::warn!("cannot write a BPF map: {:#}", anyhow::Error::new(error));
    }
}

impl Platform for Datapath {
    fn config(&self) -> Config {
        read(&self.config, 0)
    }

    fn set_config(&mut self, config: Config) {
        report(self.config.set(0, Plain(config), 0));
    }

    fn set_owner(&mut self, prefix: IpNet, owner: Option<NodeId>) {
        let mapped_bits = if matches!(prefix.addr(), IpAddr::V4(_)) {
            96
        } else {
            0
        };
        let key = Key::new(
            mapped_bits + u32::from(prefix.prefix_len()),
            Address::from(prefix.addr()).0.map(u32::to_be),
        );
        report(match owner {
            Some(owner) => self.prefixes.insert(&key, Plain(owner), 0),
            None => self.prefixes.remove(&key),
        });
    }

    fn set_limit(&mut self, flow: FlowId, limit: Limit) {
        self.limits.set(flow.0, Plain(limit));
    }

    fn flow_state(&self, flow: FlowId) -> FlowState {
        self.flows
            .get(flow.0)
            .map(|state| state.0)
            .unwrap_or_default()
    }

    fn interface_totals(&self) -> Totals {
        read(&self.totals, 0)
    }

    fn radio_state(&self) -> RadioState {
        read(&self.radio_state, 0)
    }

    fn stations(&mut self) -> Vec<Station> {
        let stations = self.radio.as_mut().map(Radio::stations).transpose();
        stations
            .inspect_err(|error| log::debug!("cannot list stations: {error}"))
            .ok()
            .flatten()
            .unwrap_or_default()
    }
}
