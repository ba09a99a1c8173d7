//! Loads the eBPF programs and gives typed access to their maps.

mod array;
pub(crate) mod hardening;
mod links;
mod mapped;
pub mod overhear;
mod per_flow;
mod programs;
mod tearing;
pub mod wgpd;

use std::net::IpAddr;

use anyhow::{Context, Result};
use aya::{
    Ebpf, EbpfLoader,
    maps::{HashMap, LpmTrie, MapData, lpm_trie::Key},
    programs::{SchedClassifier, Xdp},
};
use ipnet::IpNet;
use meshpace_common::{
    Nanos, SECOND,
    lanes::{LaneConfig, LaneState, Tariff},
    link::{Heard, LinkId, LinkState},
    maps::{Config, FlowId, FlowState, Limit, NodeId, RadioState, Totals},
    mred::{Backlog, Price, Queue},
    overhear::{MonitorTotals, Track},
    packet::Address,
    wgpd::{Class, DestinationQueue, Schedule, Tokens},
};
use meshpace_core::{Platform, Station, Survey};
use nix::time::{ClockId, clock_gettime};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::{
    array::{Plain, Table, read, report, take},
    per_flow::PerFlow,
};
use crate::nl80211::{Counters, Radio, contention::AccessPoint, rts};

/// The TC program that paces.
pub const EGRESS: &str = "meshpace_egress";
/// The XDP program that counts arrivals.
pub const XDP_INGRESS: &str = "meshpace_xdp";
/// The TC program that does so where XDP will not attach.
pub const TC_INGRESS: &str = "meshpace_in";
/// The TC program that admits packets and queues them by destination.
pub(crate) const DESTINATION_QUEUES: &str = "meshpace_wgpd";
/// The TC program on the monitor interface.
pub const MONITOR: &str = "meshpace_status";

const OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/meshpace.bpf.o"));

/// The time on the clock that the programs read.
pub fn now() -> Nanos {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(0, |time| {
        time.tv_sec() as Nanos * SECOND + time.tv_nsec() as Nanos
    })
}

/// One interface's programs and maps. Nothing is attached by loading them.
pub struct Datapath {
    pub(crate) ebpf: Ebpf,
    pub(crate) radio: Option<Radio>,
    pub(crate) counters: Option<Counters>,
    pub(crate) access_point: Option<AccessPoint>,
    /// The interface's name, if it is no radio.
    pub(crate) wire: Option<String>,
    /// The programs make no packet wait after this time, unless a limit or the lanes are renewed.
    pub(crate) delays_until: Nanos,
    config: Table<Config>,
    prefixes: LpmTrie<MapData, [u32; 4], Plain<NodeId>>,
    limits: PerFlow<Limit>,
    flows: PerFlow<FlowState>,
    totals: Table<Totals>,
    radio_state: Table<RadioState>,
    link_ids: HashMap<MapData, u64, u32>,
    link_states: Table<LinkState>,
    prices: Table<Price>,
    flow_links: Table<LinkId>,
    transmitters: Table<Heard>,
    link_queue: Table<Queue>,
    backlog: Table<Backlog>,
    lane_config: Table<LaneConfig>,
    lane_state: Table<LaneState>,
    tariffs: Table<Tariff>,
    tracks: Table<Track>,
    heard: Table<MonitorTotals>,
    schedules: Table<Schedule>,
    queues: Table<DestinationQueue>,
    classes: Table<Class>,
    tokens: Table<Tokens>,
}

impl Datapath {
    /// Creates the maps. Programs are loaded as they are asked for.
    pub fn load() -> Result<Self> {
        Self::load_for(true)
    }

    /// The same, with room to remember sent packets only if a policy is `overhearing`.
    pub(crate) fn load_for(overhearing: bool) -> Result<Self> {
        hardening::refuse_fatal_hardening()?;
        let mut loader = loader()?;
        if !overhearing {
            loader.map_max_entries("RECORDS", 1);
        }
        let mut ebpf = loader.btf(None).load(OBJECT).context(
            "cannot create BPF maps: run as root, or with CAP_NET_ADMIN, CAP_BPF and CAP_PERFMON, on Linux 6.1 or later",
        )?;
        Ok(Self {
            config: take(&mut ebpf, ".bss.config")?,
            prefixes: take(&mut ebpf, "PREFIXES")?,
            limits: PerFlow::take(&mut ebpf, "LIMITS")?,
            flows: PerFlow::take(&mut ebpf, "FLOWS")?,
            totals: take(&mut ebpf, "TOTALS")?,
            radio_state: take(&mut ebpf, "RADIO")?,
            link_ids: take(&mut ebpf, "LINK_IDS")?,
            link_states: take(&mut ebpf, "LINKS")?,
            prices: take(&mut ebpf, "PRICES")?,
            flow_links: take(&mut ebpf, "FLOW_LINKS")?,
            transmitters: take(&mut ebpf, "TRANSMITTERS")?,
            link_queue: take(&mut ebpf, "LINK_QUEUE")?,
            backlog: take(&mut ebpf, "BACKLOG")?,
            lane_config: take(&mut ebpf, ".bss.lanes")?,
            lane_state: take(&mut ebpf, ".bss.lane_state")?,
            tariffs: take(&mut ebpf, "TARIFFS")?,
            tracks: take(&mut ebpf, "TRACKS")?,
            heard: take(&mut ebpf, "HEARD")?,
            schedules: take(&mut ebpf, "SCHEDULES")?,
            queues: take(&mut ebpf, "DESTINATIONS")?,
            classes: take(&mut ebpf, "CLASSES")?,
            tokens: take(&mut ebpf, "TOKENS")?,
            radio: None,
            counters: None,
            access_point: None,
            wire: None,
            delays_until: 0,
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
        self.delays_until = self.delays_until.max(limit.expires);
        self.limits.set(flow, limit);
    }

    fn flow_state(&self, flow: FlowId) -> FlowState {
        self.flows.get(flow)
    }

    fn interface_totals(&self) -> Totals {
        read(&self.totals, 0)
    }

    fn radio_state(&self) -> RadioState {
        read(&self.radio_state, 0)
    }

    fn stations(&mut self) -> Vec<Station> {
        let reading = self.counters.as_mut().map(Counters::refresh);
        reading.map_or_else(Vec::new, |reading| reading.stations.clone())
    }

    fn survey(&mut self) -> Option<Survey> {
        self.counters.as_ref()?.latest().survey
    }

    fn set_rts(&mut self, bytes: Option<u32>) -> bool {
        let Some(index) = self.radio.as_ref().map(|radio| radio.index) else {
            return false;
        };
        let Some(bytes) = bytes else {
            rts::restore(index);
            return true;
        };
        rts::lower(index, bytes)
            .inspect_err(|error| log::debug!("cannot set the RTS threshold: {error}"))
            .unwrap_or(false)
    }

    fn categories_differ(&self) -> bool {
        self.radio.as_ref().is_some_and(|radio| !radio.is_ibss)
    }

    fn set_lanes(&mut self, config: LaneConfig) {
        // A connection that steps down waits for its earlier packets.
        if config.flags & LaneConfig::STEER != 0 {
            self.delays_until = self.delays_until.max(config.expires);
        }
        report(self.lane_config.set(0, Plain(config), 0));
    }

    fn set_tariff(&mut self, link: LinkId, tariff: Tariff) {
        report(self.tariffs.set(link.0, Plain(tariff), 0));
    }

    fn lane_counts(&self) -> LaneState {
        read(&self.lane_state, 0)
    }
}
