//! The agent's side of a trial: it makes the node plain Wi-Fi, and brings it back.

use std::{cmp::Reverse, net::IpAddr};

use meshpace_common::{
    Nanos,
    lanes::LaneConfig,
    maps::{Config, Direction, FlowId, NodeId},
};

use super::{
    Agent,
    trial::{TrialReport, TrialRequest},
};
use crate::{controller::LEASE, description::Description, platform::Platform};

/// Probes must stay a small load.
const MAX_TARGETS: usize = 8;

impl Agent {
    /// Starts, renews or stops a trial. One that is not renewed for 3 s ends by itself.
    pub fn trial(
        &mut self,
        now: Nanos,
        request: &TrialRequest,
        platform: &mut dyn Platform,
    ) -> Result<TrialReport, String> {
        if self.settings.observe {
            return Err("the daemon only observes, so there is nothing to switch on: run it without `observe`".into());
        }
        let targets = self.targets(platform);
        let report = self.with_context(now, platform, |parts, context| {
            parts.trial.request(context, request, targets)
        });
        self.follow_trial(now, platform);
        report
    }

    /// While it is off the controllers rest, and keep what they have learned.
    pub(super) fn follow_trial(&mut self, now: Nanos, platform: &mut dyn Platform) {
        let is_off = self.trial.is_off(now) && !self.settings.observe;
        if self.trial.is_running() && (is_off || !self.has_lanes(now)) {
            // With no flags the lanes only count, which shows the flows that stall.
            platform.set_lanes(LaneConfig {
                expires: now + LEASE,
                flags: 0,
            });
        }
        if std::mem::replace(&mut self.is_resting, is_off) == is_off {
            return;
        }
        let config = platform.config();
        let flags = config.flags & !Config::OBSERVE | if is_off { Config::OBSERVE } else { 0 };
        platform.set_config(Config { flags, ..config });
        if is_off {
            platform.set_rts(None);
            platform.set_contention_window(None);
        } else {
            self.with_context(now, platform, |parts, context| {
                parts
                    .controllers
                    .iter_mut()
                    .for_each(|controller| controller.on_resume(context));
            });
        }
    }

    fn has_lanes(&self, now: Nanos) -> bool {
        let mut description = Description::default();
        self.controllers
            .iter()
            .for_each(|controller| controller.describe(now, &mut description));
        description.lanes.is_some()
    }

    /// A member probes its way out. A gateway probes its busiest nodes.
    fn targets(&self, platform: &dyn Platform) -> Vec<IpAddr> {
        let directory = &self.membership.directory;
        let mut names: Vec<_> = directory
            .gateways()
            .map(|(_, address)| address)
            .take(1)
            .collect();
        if names.is_empty() {
            names.extend(directory.uplink_address());
        }
        if self.common.gateway || names.is_empty() {
            let mut nodes: Vec<_> = directory
                .flows(Direction::Up)
                .map(FlowId::node)
                .filter(|node| *node != NodeId::LOCAL)
                .collect();
            nodes.sort_by_cached_key(|node| {
                let states = Direction::ALL.map(|way| platform.flow_state(FlowId::new(*node, way)));
                Reverse(
                    states
                        .iter()
                        .map(|s| s.sent_bytes + s.received_bytes)
                        .sum::<u64>(),
                )
            });
            names = nodes
                .into_iter()
                .filter_map(|node| Some(directory.node(node)?.name))
                .collect();
        }
        let addresses = names
            .into_iter()
            .filter_map(|name| self.membership.routable(name));
        addresses.take(MAX_TARGETS).collect()
    }
}
