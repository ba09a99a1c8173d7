//! A first guess at what a link carries, from its PHY rate.

use crate::{Rate, Station};

const FRAME_BITS: f64 = 1536.0 * 8.0;
const PACKET_BITS: f64 = 1500.0 * 8.0;

impl Station {
    /// The IP rate of full packets when this link has the air to itself and loses nothing.
    pub(crate) fn solo_rate(&self) -> Option<Rate> {
        let phy = self.bitrate.filter(|rate| rate.0 > 0.0)?.0;
        // Mean backoff, interframe spaces, preambles and the acknowledgement.
        let (overhead, frames) = if self.aggregates {
            (220e-6, (4e-3 * phy / FRAME_BITS).floor().clamp(1.0, 32.0))
        } else if [1e6, 2e6, 5.5e6, 11e6].contains(&phy) {
            (810e-6, 1.0)
        } else {
            (170e-6, 1.0)
        };
        Some(Rate(
            frames * PACKET_BITS / (overhead + frames * FRAME_BITS / phy),
        ))
    }
}
