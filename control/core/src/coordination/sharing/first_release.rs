//! Serves a gateway of the first release, which sets limits only where a member's radio has a
//! standing queue. Later gateways judge by delivery, and say so beside each grant.

use meshpace_common::Nanos;

use super::messages::BY_DELIVERY;
use crate::{controller::Context, protocol::Section, sensing::radio_queue::RadioQueue};

#[derive(Default)]
pub(super) struct FirstRelease {
    /// Whether the gateway is one.
    pub is_followed: bool,
    marked_at: Option<Nanos>,
    radio: RadioQueue,
}

impl FirstRelease {
    pub fn on_section(&mut self, now: Nanos, section: &Section) {
        if section.kind == BY_DELIVERY {
            self.marked_at = Some(now);
        }
    }

    /// The mark comes first in the grant's message. The first release knew no open mesh.
    pub fn on_grant(&mut self, context: &Context<'_>) {
        self.is_followed = self.marked_at != Some(context.now) && !context.settings.open;
    }

    /// The standing wait in this node's radio beyond what is tolerated, for the survey.
    pub fn excess(&mut self, context: &mut Context<'_>) -> Nanos {
        if !self.is_followed {
            return 0;
        }
        self.radio
            .look(context.now, context.platform, context.links);
        self.radio.excess()
    }
}
