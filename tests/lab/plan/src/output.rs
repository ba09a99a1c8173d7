//! The plan. `Serialize` gives `lab plan --json`, and `Display` the text form.

use serde::Serialize;

/// Rates are goodputs in Mbit/s. Fields without `fifo` solve problem 3 or 4, and those with it problem 2.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Plan {
    /// The scenario's name.
    pub scenario: String,
    /// The moment planned for.
    pub at_s: f64,
    /// The last change to flows, links or interferers up to that moment.
    pub from_s: f64,
    /// The next such change, or the end of the scenario.
    pub to_s: f64,
    /// The utility, in the form that [`Utility`](crate::Utility) parses.
    pub utility: String,
    /// The geometric mean of the flows' rates.
    pub fair_rate_mbps: f64,
    /// The same under plain FIFO queues.
    pub fifo_fair_rate_mbps: f64,
    /// The bulk flows that run at that moment, in the scenario's order.
    pub flows: Vec<FlowPlan>,
    /// Fullest first.
    pub constraints: Vec<Constraint>,
    /// Reasons to doubt the figures.
    pub warnings: Vec<String>,
}

/// The prediction for one flow.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct FlowPlan {
    /// The flow's name.
    pub name: String,
    /// Its rate at the optimum.
    pub rate_mbps: f64,
    /// What one more Mbit/s would cost in utility: q = Hᵀp.
    pub price: f64,
    /// Its rate under plain FIFO queues.
    pub fifo_rate_mbps: f64,
    /// The sum of the FIFO prices on its path.
    pub fifo_price: f64,
    /// The factor on its utility.
    pub weight: f64,
    /// The round trip in Reno's utility.
    pub rtt_ms: f64,
    /// Its path.
    pub hops: Vec<Hop>,
}

/// One step of a flow's path.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Hop {
    /// The sender's name.
    pub from: String,
    /// The receiver's name.
    pub to: String,
    /// The goodput that this flow would get over this hop alone.
    pub capacity_mbps: f64,
}

/// One row of H: something whose time the flows share.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Constraint {
    /// Its kind and links, for people.
    pub name: String,
    /// What is shared.
    pub kind: ConstraintKind,
    /// The names of the flows that use it.
    pub flows: Vec<String>,
    /// The share of its time in use at the optimum.
    pub load: f64,
    /// The utility that more of its time would bring: p.
    pub price: f64,
    /// It is full at the optimum.
    pub binding: bool,
    /// The share of its time in use under plain FIFO queues.
    pub fifo_load: f64,
    /// The price that every flow through it pays under plain FIFO queues.
    pub fifo_price: f64,
}

/// What a [`Constraint`] shares out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ConstraintKind {
    /// Radio links of which only one can be active at a time.
    Air,
    /// One direction of a wire.
    Wire,
}
