//! Keeps each flow's figures for the status, and forgets flows that fall silent.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId, NodeId, RadioState},
};

use crate::{
    controller::{Context, Limits},
    description::{FlowStatus, RadioStatus, direction_name},
    platform::Platform,
    sensing::meter::{RadioLoad, Reading},
    units::Rate,
};

const FORGET_AFTER: Nanos = 30 * SECOND;

struct Account {
    reading: Reading,
    active_at: Option<Nanos>,
    name: Option<IpAddr>,
    status: FlowStatus,
}

#[derive(Default)]
pub(crate) struct Ledger {
    accounts: BTreeMap<FlowId, Account>,
    radio_state: RadioState,
    pub radio: Option<RadioStatus>,
}

impl Ledger {
    pub fn update(&mut self, context: &Context<'_>) {
        let directory = context.directory;
        self.accounts.retain(|flow, _| {
            flow.node() == NodeId::OTHERS || directory.node(flow.node()).is_some()
        });
        for direction in Direction::ALL {
            for flow in directory
                .flows(direction)
                .chain([FlowId::new(NodeId::OTHERS, direction)])
            {
                let reading = context.read(flow);
                let account = self.accounts.entry(flow).or_insert_with(|| Account {
                    reading,
                    active_at: None,
                    name: None,
                    status: FlowStatus::default(),
                });
                if account.update(reading) {
                    account.name = directory.node(flow.node()).map(|node| node.name);
                }
            }
        }
        let state = context.platform.radio_state();
        self.radio = RadioLoad::between(&self.radio_state, &state).map(|load| RadioStatus {
            busy: load.busy,
            queue_delay_ms: load.wait as f64 / MILLISECOND as f64,
        });
        self.radio_state = state;
    }

    pub fn flows(&self, now: Nanos, limits: &Limits, platform: &dyn Platform) -> Vec<FlowStatus> {
        let recent =
            |account: &Account| account.active_at.is_some_and(|at| now < at + FORGET_AFTER);
        let rows = self.accounts.iter().filter(|(_, account)| recent(account));
        rows.map(|(flow, account)| {
            let limit = limits.applied(*flow);
            // Counters are read now, or a scraper's rates would be off by up to a second's worth.
            let fresh = Reading::new(now, platform.flow_state(*flow), None).since(&account.reading);
            FlowStatus {
                sent_bytes: account.status.sent_bytes + fresh.sent_bytes,
                received_bytes: account.status.received_bytes + fresh.received_bytes,
                node: account
                    .name
                    .map_or_else(|| "others".into(), |name| name.to_string()),
                direction: direction_name(flow.direction()).into(),
                limit_bps: limit.map(|limit| limit.rate.0.round()),
                limit_source: limit.map(|limit| limit.source),
                ..account.status.clone()
            }
        })
        .collect()
    }
}

impl Account {
    /// Returns whether the flow had traffic.
    fn update(&mut self, reading: Reading) -> bool {
        let usage = reading.since(&self.reading);
        self.reading = reading;
        let status = &mut self.status;
        status.rate_bps = Rate::of(usage.released_bytes.max(usage.received_bytes), usage.span)
            .0
            .round();
        status.queue_delay_ms = usage.mean_wait as f64 / MILLISECOND as f64;
        status.drops += usage.dropped_packets;
        status.marks += usage.marked_packets;
        status.sent_bytes += usage.sent_bytes;
        status.received_bytes += usage.received_bytes;
        let active = usage.sent_bytes + usage.received_bytes + usage.dropped_packets > 0;
        if active {
            self.active_at = Some(reading.at);
        }
        active
    }
}
