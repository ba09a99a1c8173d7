//! What kind of traffic a flow has, and whether it wants more.

use meshpace_common::{
    link::LinkId,
    maps::{Direction, FlowId, FlowState, NodeId},
};

use crate::{
    controller::{Context, Rates},
    policies::capest::messages::Hop,
    sensing::meter::Reading,
    settings::Preset,
    units::{Mac, seconds},
};

/// A flow that used this much of its limit wants more.
const HUNGRY: f64 = 0.8;
/// TCP acknowledgements and control messages are smaller. They follow the data, and get no limit.
const SMALL_PACKET_BYTES: u64 = 256;
/// A flow with no limit and fewer packets a second is background.
const FEWEST_PACKETS: f64 = 8.0;

/// What one flow handed to the radio.
pub(super) struct Sent {
    pub link: LinkId,
    pub rate: f64,
    /// All but the link's part is filled in.
    pub hop: Hop,
}

impl Sent {
    pub fn between(
        context: &Context<'_>,
        flow: FlowId,
        before: &Reading,
        after: &Reading,
        rates: &Rates,
    ) -> Option<Self> {
        let (usage, limit) = (after.since(before), rates.get(&flow));
        let gained =
            |field: fn(&FlowState) -> u64| field(&after.state).saturating_sub(field(&before.state));
        // The lanes count bulk, and the paper's preset has none.
        let (bulk, knows_bulk) = (
            gained(|state| state.bulk_bytes),
            context.settings.preset == Preset::Default,
        );
        let is_busy = usage.sent_packets as f64 >= FEWEST_PACKETS * seconds(usage.span);
        if usage.sent_packets == 0 || !(is_busy || bulk > 0 || limit.is_some()) {
            return None;
        }
        let rate = usage.released();
        let fills = limit.map(|limit| rate.0 >= HUNGRY * limit.0);
        let hop = Hop {
            flow: context.directory.name(flow)?,
            peer: Mac::default(),
            served: rate,
            speed: rate,
            starts_here: match flow.direction() {
                Direction::Down => context.settings.gateway,
                Direction::Up | Direction::Across => flow.node() == NodeId::LOCAL,
            },
            hungry: fills.unwrap_or(true),
            light: usage.sent_bytes < SMALL_PACKET_BYTES * usage.sent_packets
                || (knows_bulk && bulk == 0 && fills != Some(true)),
            responsive: bulk / 2 > gained(|state| state.bulk_datagram_bytes),
            stalls: gained(|state| state.timeouts) > 0,
        };
        Some(Self {
            link: context.platform.link_of(flow),
            rate: rate.0,
            hop,
        })
    }
}
