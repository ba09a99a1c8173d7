//! A scenario file as it was typed, with the place of each value.

use crate::{
    Congestion, DaemonAction, Driver, Engine, Figure, FlowKind, Network, OptimumMethod, Phy,
    Policy, RadioQueue,
};
use serde::Deserialize;
use toml::Spanned;

pub type Name = Spanned<String>;
pub type NameList = Spanned<Vec<Name>>;
/// Whole numbers are read as floats too, so that `6` and `6.0` mean the same everywhere.
pub type Number = Spanned<f64>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(default)]
    pub description: String,
    pub phy: Phy,
    pub duration_s: Number,
    pub warmup_s: Option<Number>,
    #[serde(default)]
    pub rts: bool,
    #[serde(default)]
    pub driver: Driver,
    #[serde(default)]
    pub radio_queue: RadioQueue,
    #[serde(default)]
    pub sim_only: bool,
    #[serde(default)]
    pub optimum: OptimumMethod,
    pub network: Option<Spanned<Network>>,
    pub node: Vec<Spanned<Node>>,
    #[serde(default)]
    pub link: Vec<Spanned<Link>>,
    #[serde(default)]
    pub sense: Vec<Sense>,
    #[serde(default)]
    pub wire: Vec<Wire>,
    #[serde(default)]
    pub interferer: Vec<Spanned<Interferer>>,
    #[serde(default)]
    pub flow: Vec<Spanned<Flow>>,
    #[serde(default)]
    pub event: Vec<Spanned<Event>>,
    pub meshpace: Option<Spanned<toml::Table>>,
    #[serde(default)]
    pub target: Vec<Spanned<Target>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a node, such as { name = \"gw\" }")]
pub struct Node {
    pub name: Name,
    #[serde(default)]
    pub gateway: bool,
    #[serde(default)]
    pub ap: bool,
    pub driver: Option<Spanned<Driver>>,
    pub radio_of: Option<Name>,
    #[serde(default)]
    pub private_uplink: bool,
    pub meshpace: Option<Spanned<toml::Value>>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a link, such as { between = [\"a\", \"b\"], mbps = 6 }"
)]
pub struct Link {
    pub between: NameList,
    pub mbps: Option<Number>,
    pub snr_db: Option<Number>,
    pub loss: Option<Number>,
    pub reverse_mbps: Option<Number>,
    pub reverse_snr_db: Option<Number>,
    pub reverse_loss: Option<Number>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a pair, such as { between = [\"a\", \"b\"] }"
)]
pub struct Sense {
    pub between: NameList,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a wire, such as { between = [\"a\", \"b\"], mbps = 100 }"
)]
pub struct Wire {
    pub between: NameList,
    pub mbps: Number,
    pub delay_ms: Option<Number>,
    #[serde(default)]
    pub meshpace: bool,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an interferer, such as { near = [\"a\"], duty = 0.3 }"
)]
pub struct Interferer {
    pub near: NameList,
    pub duty: Number,
    pub burst_ms: Option<Number>,
    pub start_s: Option<Number>,
    pub stop_s: Option<Number>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a flow: a table with name, kind and path"
)]
pub struct Flow {
    pub name: Name,
    pub kind: FlowKind,
    pub path: NameList,
    pub mbps: Option<Number>,
    pub start_s: Option<Number>,
    pub stop_s: Option<Number>,
    pub weight: Option<Number>,
    pub min_mbps: Option<Number>,
    pub max_mbps: Option<Number>,
    pub connections: Option<Number>,
    #[serde(default)]
    pub ipv6: bool,
    pub congestion: Option<Spanned<Congestion>>,
    #[serde(default)]
    pub ecn: bool,
    pub bytes: Option<Number>,
    pub payload: Option<Number>,
    pub dscp: Option<Number>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an event: a table with at_s and what changes"
)]
pub struct Event {
    pub at_s: Number,
    pub between: Option<NameList>,
    pub mbps: Option<Number>,
    pub snr_db: Option<Number>,
    pub loss: Option<Number>,
    pub reverse_mbps: Option<Number>,
    pub reverse_snr_db: Option<Number>,
    pub reverse_loss: Option<Number>,
    pub up: Option<bool>,
    pub node: Option<Name>,
    pub daemon: Option<DaemonAction>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a target: a table with policy, figure and min or max"
)]
pub struct Target {
    pub policy: Policy,
    pub engine: Option<Engine>,
    pub figure: Figure,
    pub flow: Option<Name>,
    pub node: Option<Name>,
    pub against: Option<Policy>,
    pub against_flow: Option<Name>,
    pub from_s: Option<Number>,
    pub to_s: Option<Number>,
    pub every_s: Option<Number>,
    pub min: Option<Number>,
    pub max: Option<Number>,
}
