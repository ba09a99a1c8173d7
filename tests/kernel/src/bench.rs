//! A loaded datapath that is attached to nothing, driven by `BPF_PROG_TEST_RUN`.

use aya::programs::{TestRun, TestRunOptions};
use meshpace::datapath::{Datapath, EGRESS, now};
use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Config, Direction, FlowId, Limit, NodeId},
};
use meshpace_core::Platform;

/// The flow from 10.1.0.0/24 and fd01::/64 to the outside.
pub const UP: FlowId = FlowId::new(NodeId(5), Direction::Up);
/// The flow back.
pub const DOWN: FlowId = FlowId::new(NodeId(5), Direction::Down);

/// Offsets into `struct __sk_buff`.
const MARK: usize = 8;
const PRIORITY: usize = 32;
const TSTAMP: usize = 152;
const GSO_SIZE: usize = 176;
const SKB_BYTES: usize = 192;
const TC_ACT_SHOT: u32 = 2;

/// The fields of a socket buffer that the programs use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Skb {
    pub mark: u32,
    pub priority: u32,
    pub tstamp: Nanos,
    pub gso_size: u32,
}

/// What a TC program made of a frame.
#[derive(Debug)]
pub struct Outcome {
    pub dropped: bool,
    pub skb: Skb,
    pub frame: Vec<u8>,
}

pub struct Bench(pub Datapath);

impl Bench {
    pub fn new(flags: u16) -> Self {
        let mut datapath = Datapath::load().expect("the maps");
        datapath.classifier(EGRESS).expect("the egress program");
        datapath.set_config(Config {
            pair_seed: 1,
            connection_seed: 2,
            unknown_sender: NodeId::LOCAL,
            flags,
        });
        for prefix in ["10.1.0.0/24", "fd01::/64"] {
            datapath.set_owner(prefix.parse().expect("a prefix"), Some(UP.node()));
        }
        Self(datapath)
    }

    /// Limits [`UP`] for a minute.
    pub fn limit(&mut self, bits_per_second: u64) {
        self.0.set_limit(
            UP,
            Limit::new(bits_per_second, 15 * MILLISECOND, now() + 60 * SECOND),
        );
    }

    pub fn send(&mut self, frame: &[u8]) -> Outcome {
        self.run(EGRESS, frame, Skb::default())
    }

    pub fn run(&mut self, program: &str, frame: &[u8], skb: Skb) -> Outcome {
        let (mut before, mut after) = ([0; SKB_BYTES], [0; SKB_BYTES]);
        before[MARK..][..4].copy_from_slice(&skb.mark.to_ne_bytes());
        before[PRIORITY..][..4].copy_from_slice(&skb.priority.to_ne_bytes());
        before[TSTAMP..][..8].copy_from_slice(&skb.tstamp.to_ne_bytes());
        before[GSO_SIZE..][..4].copy_from_slice(&skb.gso_size.to_ne_bytes());
        let mut changed = vec![0; frame.len()];
        let options = TestRunOptions {
            data_in: Some(frame),
            data_out: Some(&mut changed),
            ctx_in: Some(&before),
            ctx_out: Some(&mut after),
            ..TestRunOptions::new()
        };
        let result = self
            .0
            .classifier(program)
            .expect("a loaded program")
            .test_run(options)
            .expect("a test run");
        let word =
            |offset: usize| u32::from_ne_bytes(std::array::from_fn(|index| after[offset + index]));
        let tstamp = Nanos::from_ne_bytes(std::array::from_fn(|index| after[TSTAMP + index]));
        let skb = Skb {
            mark: word(MARK),
            priority: word(PRIORITY),
            tstamp,
            gso_size: word(GSO_SIZE),
        };
        Outcome {
            dropped: result.return_value == TC_ACT_SHOT,
            skb,
            frame: changed,
        }
    }

    /// Returns the XDP program's action.
    pub fn run_xdp(&mut self, frame: &[u8]) -> u32 {
        let options = TestRunOptions {
            data_in: Some(frame),
            ..TestRunOptions::new()
        };
        self.0
            .xdp()
            .expect("the XDP program")
            .test_run(options)
            .expect("a test run")
            .return_value
    }
}
