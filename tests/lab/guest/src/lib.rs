//! What the host and the guest hand each other.

use meshpace_formats::{FlowRecorder, NodeRecorder, RunSpec, Scenario};
use serde::{Deserialize, Serialize};

/// Holds the [`Job`], as JSON.
pub const JOB_PATH: &str = "/job/job.json";
/// If this exists, `sh` runs it beside the traffic.
pub const SCRIPT_PATH: &str = "/job/script";
/// The host gets back every file in this folder.
pub const OUT_DIR: &str = "/out";
/// In [`OUT_DIR`]: a `Result<Outcome, String>`, as JSON.
pub const OUTCOME_FILE: &str = "outcome.json";
/// In [`OUT_DIR`]: what the script printed.
pub const SCRIPT_LOG: &str = "script.log";
/// In [`OUT_DIR`]: the frames on the air.
pub const PCAP_FILE: &str = "air.pcap";
/// Starts a console line that gives the seconds run so far.
pub const PROGRESS_PREFIX: &str = "meshpace-guest: second ";

/// The program in `/bin` that this node runs in place of `meshpace`, if it is there.
pub fn own_daemon(node: &str) -> String {
    format!("meshpace-on-{node}")
}

/// One run.
#[derive(Debug, Serialize, Deserialize)]
pub struct Job {
    pub scenario: Scenario,
    pub spec: RunSpec,
}

/// What a run measured.
#[derive(Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub flows: Vec<FlowRecorder>,
    pub nodes: Vec<NodeRecorder>,
    pub warnings: Vec<String>,
    pub script_code: Option<i32>,
}
