//! wGPD's price and queues.

use meshpace_core::status::InterfaceStatus;

use super::Families;

impl Families {
    pub(super) fn add_wgpd(&mut self, status: &InterfaceStatus) {
        let Some(wgpd) = &status.wgpd else {
            return;
        };
        let interface = ("interface", status.name.as_str());
        let help = "A flow of weight 1 gets 1/price of the air for each hop here.";
        self.add("wgpd_price", help, &[interface], wgpd.price);
        let help = "The part of each minimum rate that is granted.";
        self.add(
            "wgpd_minimum_scale_ratio",
            help,
            &[interface],
            wgpd.minimum_scale,
        );
        for queue in &wgpd.queues {
            let labels = [interface, ("destination", &queue.destination)];
            let mut add = |name, help, value| self.add(name, help, &labels, value);
            add(
                "wgpd_backlog_bytes",
                "IP bytes in the destination's queue.",
                queue.backlog_bytes,
            );
            add(
                "wgpd_refused_packets_total",
                "Own packets that were not admitted.",
                queue.refused as f64,
            );
            add(
                "wgpd_overflowed_packets_total",
                "Packets that found the queue full.",
                queue.overflowed as f64,
            );
            if let Some(bits) = queue.admission_bps {
                add(
                    "wgpd_admission_bytes_per_second",
                    "The rate at which a flow of weight 1 is admitted.",
                    bits / 8.0,
                );
            }
        }
    }
}
