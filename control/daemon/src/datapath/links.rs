//! The maps of next hops.

use std::{fs, path::Path};

use meshpace_common::{
    link::{self, HEARD_SLOTS, Heard, LinkId, LinkState},
    maps::FlowId,
    mred::{Backlog, Price, Queue},
};
use meshpace_core::{LinkPlatform, Mac, Rate};

use super::{
    Datapath,
    array::{Plain, read, report},
};

impl LinkPlatform for Datapath {
    fn set_link_id(&mut self, mac: Mac, link: Option<LinkId>) {
        report(match link {
            Some(id) => self.link_ids.insert(link::key(mac.0), id.0, 0),
            None => self.link_ids.remove(&link::key(mac.0)),
        });
    }

    fn link_state(&self, link: LinkId) -> LinkState {
        read(&self.link_states, link.0)
    }

    fn set_price(&mut self, link: LinkId, price: Price) {
        report(self.prices.set(link.0, Plain(price), 0));
    }

    fn set_link_queue(&mut self, queue: Queue) {
        report(self.link_queue.set(0, Plain(queue), 0));
    }

    fn backlog_state(&self) -> Backlog {
        read(&self.backlog, 0)
    }

    fn link_of(&self, flow: FlowId) -> LinkId {
        read(&self.flow_links, flow.0)
    }

    fn heard_transmitters(&self) -> Vec<Heard> {
        (0..HEARD_SLOTS)
            .map(|slot| read(&self.transmitters, slot))
            .collect()
    }

    /// A driver that does not know gives -1, or an error.
    fn wire_speed(&self) -> Option<Rate> {
        let folder = Path::new("/sys/class/net").join(self.wire.as_ref()?);
        let mbps = fs::read_to_string(folder.join("speed")).ok()?;
        let mbps: u32 = mbps.trim().parse().ok()?;
        (mbps > 0).then(|| Rate(f64::from(mbps) * 1e6))
    }
}
