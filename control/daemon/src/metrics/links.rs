//! The metrics of links, and of the policies that work on them.

use meshpace_core::status::{InterfaceStatus, LinkStatus, MredStatus};

use super::Families;

impl Families {
    pub(super) fn add_links(&mut self, status: &InterfaceStatus) {
        let interface = ("interface", status.name.as_str());
        for link in &status.links {
            self.add_link(interface, link);
        }
        if let Some(mred) = &status.mred {
            self.add_mred(interface, mred);
        }
        if let Some(capest) = &status.capest {
            let help = "Allocations that this gateway has worked out.";
            self.add(
                "capest_iterations_total",
                help,
                &[interface],
                capest.iterations as f64,
            );
        }
    }

    fn add_link(&mut self, interface: (&str, &str), link: &LinkStatus) {
        let labels = [interface, ("from", &link.from), ("to", &link.to)];
        let source = [&labels[..], &[("source", link.source.name())]].concat();
        self.add(
            "link_info",
            "Where a link's figures come from.",
            &source,
            1.0,
        );
        #[rustfmt::skip]
        let gauges = [
            ("link_phy_bytes_per_second", "The PHY rate that the driver reports.", link.phy_bps / 8.0),
            ("link_service_seconds", "A frame's mean service time.", link.service_ms / 1e3),
            ("link_load_bytes_per_second", "IP rate sent over the link.", link.load_bps / 8.0),
            ("link_attempt_loss_ratio", "Share of attempts that fail.", link.attempt_loss),
            ("link_loss_ratio", "Share of frames given up.", link.loss),
            ("link_capacity_bytes_per_second", "IP rate with the radio to itself.", link.capacity_bps / 8.0),
            ("link_residual_bytes_per_second", "IP rate that it could add.", link.residual_bps / 8.0),
        ];
        for (name, help, value) in gauges {
            self.add(name, help, &labels, value);
        }
    }

    fn add_mred(&mut self, interface: (&str, &str), mred: &MredStatus) {
        let help = "Multirate RED's constant, in Mbit/s for each frame of backlog.";
        self.add("mred_kappa", help, &[interface], mred.kappa);
        for hop in &mred.next_hops {
            #[rustfmt::skip]
            let values = [
                ("mred_effective_bytes_per_second", "The rate that sets the price.", hop.effective_rate_bps / 8.0),
                ("mred_dropped_packets_total", "Packets that Multirate RED dropped.", hop.drops as f64),
                ("mred_marked_packets_total", "Packets that it marked with ECN.", hop.marks as f64),
            ];
            for (name, help, value) in values {
                self.add(name, help, &[interface, ("peer", &hop.peer)], value);
            }
        }
    }
}
