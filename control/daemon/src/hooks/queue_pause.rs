//! Takes `fq` off a radio while nothing makes packets wait. A radio has no qdisc of its own, and
//! passing through one costs a packet about as much as the whole egress program.

use std::io;

use meshpace_common::{Nanos, SECOND};

use crate::netlink::{Netlink, Qdisc};

/// Long, because the kernel drops what is sent in the moment that it changes a root qdisc.
const PATIENCE: Nanos = 60 * SECOND;

#[derive(Default)]
pub struct QueuePause {
    /// The root qdisc to change to.
    due: Option<Qdisc>,
}

impl QueuePause {
    /// Returns whether `root` is to change. Packets may be delayed until `delays_until`, which is 0
    /// if none has ever been.
    pub fn look(&mut self, root: &Qdisc, now: Nanos, delays_until: Nanos) -> bool {
        let is_needed = delays_until != 0 && now < delays_until.saturating_add(PATIENCE);
        let wanted = if is_needed {
            Qdisc::Ours
        } else {
            Qdisc::Default
        };
        self.due = (wanted != *root).then_some(wanted);
        self.due.is_some()
    }

    /// Makes the change that is due. After an error `root` no longer matches the interface.
    pub async fn change(
        &mut self,
        root: &mut Qdisc,
        netlink: &Netlink,
        index: u32,
    ) -> io::Result<()> {
        let Some(wanted) = self.due.take() else {
            return Ok(());
        };
        *root = wanted;
        match root {
            Qdisc::Ours => netlink.add_fq(index).await,
            _ => netlink.delete_fq(index).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fq_comes_with_the_first_delay_and_goes_a_minute_after_the_last() {
        let changes =
            |root, now, until| QueuePause::default().look(&root, now * SECOND, until * SECOND);
        // Also in a router's first minute.
        assert!(changes(Qdisc::Ours, 5, 0) && !changes(Qdisc::Default, 5, 0));
        assert!(changes(Qdisc::Default, 10, 13) && !changes(Qdisc::Ours, 10, 13));
        assert!(!changes(Qdisc::Ours, 72, 13) && changes(Qdisc::Ours, 73, 13));
    }
}
