//! Sums over the frames of one link, and the figures that follow from them.

use crate::{
    description::LinkSource,
    platform::Station,
    sensing::airtime::{Exchange, FULL_PACKET},
    units::Rate,
};

/// A link that delivers nothing counts as needing this many attempts.
const MOST_ATTEMPTS: f64 = 50.0;
/// A link that is served for more of the time has frames waiting.
const BACKLOGGED: f64 = 0.98;

/// Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub span: f64,
    /// Frames finished, delivered or not.
    pub frames: f64,
    pub retries: f64,
    pub failed: f64,
    /// IP bytes.
    pub bytes: f64,
    /// Time at the head of the radio's queue.
    pub service: f64,
}

/// What is known of one direction of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Figures {
    pub source: LinkSource,
    pub phy: Rate,
    pub load: Rate,
    /// The IP rate of full packets that it would deliver if the radio served nothing else.
    pub capacity: Rate,
    /// A frame's mean service time.
    pub service: f64,
    /// The share of attempts that fail.
    pub attempt_loss: f64,
    /// The share of frames given up.
    pub loss: f64,
    /// The share of time that the radio spends on it.
    pub busy: f64,
}

impl Tally {
    /// `self + weight · other`.
    pub fn plus(&self, weight: f64, other: &Self) -> Self {
        Self {
            span: self.span + weight * other.span,
            frames: self.frames + weight * other.frames,
            retries: self.retries + weight * other.retries,
            failed: self.failed + weight * other.failed,
            bytes: self.bytes + weight * other.bytes,
            service: self.service + weight * other.service,
        }
    }

    pub fn delivered(&self) -> f64 {
        (self.frames - self.failed).max(0.0)
    }

    /// The mean number of attempts for each delivered frame. One imagined success
    /// keeps a single unlucky frame from condemning a link.
    pub fn attempts(&self) -> f64 {
        ((self.frames + self.retries + 1.0) / (self.delivered() + 1.0)).clamp(1.0, MOST_ATTEMPTS)
    }

    fn packet_bytes(&self) -> f64 {
        if self.frames > 0.0 {
            self.bytes / self.frames
        } else {
            FULL_PACKET
        }
    }

    /// The service that these frames would take with the air to themselves.
    pub fn modelled(&self, station: &Station) -> f64 {
        self.time_with(Exchange::of(station))
    }

    fn time_with(&self, exchange: Option<Exchange>) -> f64 {
        let time = |exchange: Exchange| exchange.packet_time(self.packet_bytes(), self.attempts());
        let delivered = (self.frames + self.retries) / self.attempts();
        exchange.map_or(self.service, |exchange| delivered * time(exchange))
    }

    /// The air that their attempts took.
    pub fn airtime(&self, station: &Station) -> f64 {
        let attempts = self.frames + self.retries;
        let time = |exchange: Exchange| exchange.packet_time(self.packet_bytes(), 1.0);
        Exchange::of(station).map_or(self.service, |exchange| attempts * time(exchange))
    }

    /// The further time that the frames given up would have needed.
    pub fn unfinished(&self, station: &Station) -> f64 {
        let time = |exchange: Exchange| exchange.last_attempt_time(self.packet_bytes());
        self.failed * self.attempts() * Exchange::of(station).map_or(0.0, time)
    }

    pub fn figures(&self, station: &Station, source: LinkSource) -> Figures {
        let phy = station.bitrate.unwrap_or_default();
        if self.frames < 0.5 {
            return Figures {
                phy,
                capacity: station.solo_rate().unwrap_or_default(),
                ..Figures::default()
            };
        }
        // A full packet would defer for as long as these did. A lone frame skips the backoff
        // that a stream of them pays, so less than the model's time is no gain.
        let delivered = self.delivered().max(self.frames / MOST_ATTEMPTS);
        // With time to spare a radio makes small aggregates, and their overhead is no deferral.
        let exchange = Exchange::of(station);
        let spares = self.service < BACKLOGGED * self.span;
        let as_sent = exchange.map(|full| if spares { full.unaggregated() } else { full });
        let deferral = (self.service - self.time_with(as_sent)).max(0.0) / delivered;
        let full_packet = match exchange {
            Some(exchange) => exchange.packet_time(FULL_PACKET, self.attempts()) + deferral,
            None => self.service / delivered * FULL_PACKET / self.packet_bytes().max(1.0),
        };
        let span = self.span.max(1e-3);
        Figures {
            source,
            phy,
            load: Rate(8.0 * self.bytes / span),
            capacity: Rate((8.0 * FULL_PACKET / full_packet).min(Rate::MAX.0)),
            service: self.service / self.frames,
            attempt_loss: 1.0 - 1.0 / self.attempts(),
            loss: (self.failed / self.frames).min(1.0),
            busy: (self.service / span).min(1.0),
        }
    }
}
