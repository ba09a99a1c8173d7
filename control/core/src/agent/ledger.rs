//! Keeps each flow's figures for the status, and forgets flows that fall silent.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::{
    MILLISECOND, Nanos, SECOND,
    maps::{Direction, FlowId, FlowState, NodeId, RadioState},
};

use crate::{
    controller::{Context, Limits},
    description::{FlowStatus, LimitSource, RadioStatus, direction_name},
    platform::Platform,
    sensing::meter::{RadioLoad, Reading},
    units::Rate,
};

const FORGET_AFTER: Nanos = 30 * SECOND;

/// The rows for what is no node's, with which all rows add up to the interface's counters.
const LINK_ROWS: [(FlowId, &str); 3] = [
    (FlowId::LINK, "multicast"),
    (FlowId::NOT_IP, "not-ip"),
    (FlowId::HEADERS, "headers"),
];

struct Account {
    reading: Reading,
    active_at: Option<Nanos>,
    /// When this node last sent some of it, or tried to.
    offered_at: Option<Nanos>,
    name: Option<IpAddr>,
    status: FlowStatus,
}

/// The counters that an account uses. All of a [`FlowState`] would be thrice the size.
#[derive(Clone, Copy, Default, PartialEq)]
struct Balance([u64; 6]);

impl Balance {
    fn of(state: &FlowState) -> Self {
        Self([
            state.sent_bytes,
            state.sent_packets,
            state.waited,
            state.received_bytes,
            state.dropped_packets,
            state.marked_packets,
        ])
    }

    fn state(self) -> FlowState {
        let [
            sent_bytes,
            sent_packets,
            waited,
            received_bytes,
            dropped_packets,
            marked_packets,
        ] = self.0;
        FlowState {
            sent_bytes,
            sent_packets,
            waited,
            received_bytes,
            dropped_packets,
            marked_packets,
            ..FlowState::default()
        }
    }
}

/// Takes out what the last node with this flow's number left behind.
fn reopen(closed: &mut Vec<(FlowId, Balance)>, flow: FlowId) -> Balance {
    let place = closed.iter().position(|(each, _)| *each == flow);
    place.map_or_else(Balance::default, |place| closed.swap_remove(place).1)
}

#[derive(Default)]
pub(crate) struct Ledger {
    accounts: BTreeMap<FlowId, Account>,
    /// The last counters of nodes that have gone, unless zero, as their numbers are used again.
    closed: Vec<(FlowId, Balance)>,
    radio_state: RadioState,
    pub radio: Option<RadioStatus>,
}

impl Ledger {
    pub fn update(&mut self, context: &Context<'_>) {
        let directory = context.directory;
        self.accounts.retain(|flow, _| {
            let exists = flow.node() <= NodeId::OTHERS || directory.node(flow.node()).is_some();
            if !exists {
                let balance = Balance::of(&context.read(*flow).state);
                if balance != Balance::default() {
                    self.closed.push((*flow, balance));
                }
            }
            exists
        });
        for direction in Direction::ALL {
            for flow in directory
                .flows(direction)
                .chain([NodeId::OUTSIDE, NodeId::OTHERS].map(|node| FlowId::new(node, direction)))
            {
                let reading = context.read(flow);
                let account = self.accounts.entry(flow).or_insert_with(|| Account {
                    // What came before the node was first seen here counts too.
                    reading: Reading::new(
                        context.now.saturating_sub(SECOND),
                        reopen(&mut self.closed, flow).state(),
                        None,
                    ),
                    active_at: None,
                    offered_at: None,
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
        let recent = |at: Option<Nanos>| at.is_some_and(|at| now < at + FORGET_AFTER);
        // Named nodes come first, and what is no node's last.
        let [others, named] =
            [NodeId::OTHERS, NodeId::LOCAL].map(|node| FlowId::new(node, Direction::Up));
        let rows = self
            .accounts
            .range(named..)
            .chain(self.accounts.range(others..named));
        let rows = rows.chain(self.accounts.range(..others));
        let rows = rows.filter(|(_, account)| recent(account.active_at));
        rows.map(|(flow, account)| {
            let mut limit = limits.applied(*flow);
            let unenforced = limit.take_if(|limit| {
                limit.source == LimitSource::MaxRate && !recent(account.offered_at)
            });
            let (node, direction) = match LINK_ROWS.iter().find(|(id, _)| id == flow) {
                Some((_, name)) => ((*name).into(), "link"),
                None => (
                    account
                        .name
                        .map_or_else(|| "others".into(), |name| name.to_string()),
                    direction_name(flow.direction()),
                ),
            };
            // Counters are read now, or a scraper's rates would be off by up to a second's worth.
            let fresh = Reading::new(now, platform.flow_state(*flow), None).since(&account.reading);
            FlowStatus {
                sent_bytes: account.status.sent_bytes + fresh.sent_bytes,
                received_bytes: account.status.received_bytes + fresh.received_bytes,
                node,
                direction: direction.into(),
                unenforced_limit_bps: unenforced.map(|limit| limit.rate.0.round()),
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
        if usage.sent_bytes + usage.dropped_packets > 0 {
            self.offered_at = Some(reading.at);
        }
        if active {
            self.active_at = Some(reading.at);
        }
        active
    }
}
