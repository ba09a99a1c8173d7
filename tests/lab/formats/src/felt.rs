//! The figures that people feel: how late a call is, how long a page takes, and who is starved.
//!
//! What never arrives counts as the length of the whole run. That is worse than anything that
//! does arrive, so a failure cannot improve a figure by dropping out of it.

use crate::{Flow, FlowKind, FlowResult, Scenario, Window};

/// A bulk flow under this goodput is starved.
pub const STARVED_MBPS: f64 = 0.1;

/// The flows of one run, seen through one window.
#[derive(Clone, Copy)]
pub struct Felt<'a> {
    pub scenario: &'a Scenario,
    /// In the scenario's order.
    pub results: &'a [FlowResult],
    pub window: Window,
    /// Restricts the figures to one flow, by index.
    pub only: Option<usize>,
}

impl Felt<'_> {
    /// The slowest probe's 95th percentile, less its median on the idle mesh.
    /// `None` if no probe runs both before the other flows and within the window.
    pub fn call_delay_ms(&self) -> Option<f64> {
        let calls = self.flows().filter(|(flow, _)| {
            self.scenario.is_call(flow) && flow.stop_s > self.window.from_s.into()
        });
        let delay = |result: &FlowResult| match result.record.delay(self.window) {
            Some(loaded) => loaded.p95 - result.idle_delay_ms.as_ref().map_or(0.0, |idle| idle.p50),
            None => 1e3 * f64::from(self.scenario.duration_s),
        };
        calls.map(|(_, result)| delay(result)).reduce(f64::max)
    }

    /// The mean time of the pages that start within the window. A median would hide a stuck one.
    pub fn page_time_s(&self) -> Option<f64> {
        let never = f64::from(self.scenario.duration_s);
        let times: Vec<_> = self
            .flows()
            .filter(|(flow, _)| flow.is_page_within(self.window))
            .map(|(_, result)| result.completion_s.unwrap_or(never))
            .collect();
        (!times.is_empty()).then(|| times.iter().sum::<f64>() / times.len() as f64)
    }

    /// How many bulk flows are starved. `None` if no bulk flow runs within the window.
    pub fn starved_flows(&self) -> Option<u32> {
        let bulk = self.flows().filter(|(flow, _)| flow.is_bulk());
        let starved = bulk.filter_map(|(flow, result)| {
            // A flow that asks for little is not starved while it gets most of that.
            let wanted = [flow.mbps, flow.max_mbps].into_iter().flatten();
            let least = wanted.map(|mbps| mbps / 2.0).fold(STARVED_MBPS, f64::min);
            Some(u32::from(result.goodput_within(flow, self.window)? < least))
        });
        starved.reduce(|a, b| a + b)
    }

    fn flows(&self) -> impl Iterator<Item = (&Flow, &FlowResult)> {
        let all = self.scenario.flows.iter().zip(self.results).enumerate();
        all.filter(|(index, _)| self.only.is_none_or(|only| only == *index))
            .map(|(_, pair)| pair)
    }
}

impl Scenario {
    /// A call is a probe that has measured the idle mesh.
    pub(crate) fn is_call(&self, flow: &Flow) -> bool {
        flow.kind == FlowKind::Probe && flow.start_s < self.idle_window().to_s.into()
    }
}

impl Flow {
    /// A page is a finite TCP transfer.
    pub(crate) fn is_page_within(&self, window: Window) -> bool {
        let starts = f64::from(window.from_s)..f64::from(window.to_s);
        self.kind == FlowKind::Tcp && self.bytes.is_some() && starts.contains(&self.start_s)
    }
}

impl FlowResult {
    /// The flow's goodput while it runs within the window. `None` if it does not.
    pub fn goodput_within(&self, flow: &Flow, window: Window) -> Option<f64> {
        let from = flow.start_s.max(window.from_s.into());
        let to = flow.stop_s.min(window.to_s.into());
        let series = || &self.series_mbps[from as usize..to.ceil() as usize];
        (to > from).then(|| series().iter().sum::<f64>() / (to - from))
    }
}
