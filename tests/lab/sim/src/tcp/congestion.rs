//! The congestion window: Reno, and CUBIC (RFC 9438) with HyStart.

use meshpace_air::{MILLISECOND, Nanos};
use meshpace_formats::Congestion;

const INITIAL_WINDOW: f64 = 10.0;
/// About what Linux's largest default send buffer holds.
const MAX_WINDOW: f64 = 2800.0;
const CUBIC_BETA: f64 = 0.7;
const CUBIC_C: f64 = 0.4;
const HYSTART_MIN_WINDOW: f64 = 16.0;
const HYSTART_SAMPLES: u32 = 8;
const HYSTART_TRAIN_GAP: Nanos = 2 * MILLISECOND;

/// In segments.
#[derive(Clone, Debug)]
pub struct Window {
    pub size: f64,
    pub threshold: f64,
    algorithm: Congestion,
    /// The window before the last reduction.
    peak: f64,
    epoch: Option<Epoch>,
    round: Round,
}

/// CUBIC's curve since the last reduction.
#[derive(Clone, Debug)]
struct Epoch {
    start: Nanos,
    plateau: f64,
    seconds_to_plateau: f64,
    reno_window: f64,
}

/// What HyStart has seen of the current round trip.
#[derive(Clone, Debug, Default)]
struct Round {
    start: Nanos,
    last_in_train: Nanos,
    samples: u32,
    least_rtt: Nanos,
}

impl Window {
    pub fn new(algorithm: Congestion) -> Self {
        Self {
            size: INITIAL_WINDOW,
            threshold: f64::INFINITY,
            algorithm,
            peak: 0.0,
            epoch: None,
            round: Round::default(),
        }
    }

    pub fn in_slow_start(&self) -> bool {
        self.size < self.threshold
    }

    pub fn grow(&mut self, now: Nanos, acked: u64, min_rtt: Nanos) {
        let acked = acked as f64;
        let grown = match self.algorithm {
            _ if self.in_slow_start() => (self.size + acked).min(self.threshold),
            Congestion::Reno => self.size + acked / self.size,
            Congestion::Cubic => self.size + acked * self.cubic_step(now, acked, min_rtt),
        };
        self.size = grown.min(MAX_WINDOW);
    }

    /// Growth for each acknowledged segment: equations 1, 2 and 4 of RFC 9438.
    fn cubic_step(&mut self, now: Nanos, acked: f64, min_rtt: Nanos) -> f64 {
        let (size, plateau) = (self.size, self.peak.max(self.size));
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            start: now,
            plateau,
            seconds_to_plateau: ((plateau - size) / CUBIC_C).cbrt(),
            reno_window: size,
        });
        let offset = (now - epoch.start + min_rtt) as f64 / 1e9 - epoch.seconds_to_plateau;
        let cubic = epoch.plateau + CUBIC_C * offset.powi(3);
        epoch.reno_window += 3.0 * (1.0 - CUBIC_BETA) / (1.0 + CUBIC_BETA) * acked / size;
        let least = if self.peak == 0.0 { 0.05 } else { 0.01 / size };
        ((cubic.max(epoch.reno_window) - size) / size).clamp(least, 0.5)
    }

    /// Lowers the threshold. The caller brings the window down to it.
    pub fn on_congestion(&mut self) {
        let keep = match self.algorithm {
            Congestion::Reno => 0.5,
            Congestion::Cubic => CUBIC_BETA,
        };
        // Fast convergence: a flow that is losing ground gives up some more.
        self.peak = self.size
            * if self.size < self.peak {
                (1.0 + CUBIC_BETA) / 2.0
            } else {
                1.0
            };
        self.threshold = (self.size * keep).floor().max(2.0);
        self.epoch = None;
    }

    pub fn on_timeout(&mut self) {
        *self = Self {
            size: 1.0,
            threshold: self.threshold,
            ..Self::new(self.algorithm)
        };
    }

    pub fn on_new_round(&mut self, now: Nanos) {
        self.round = Round {
            start: now,
            last_in_train: now,
            samples: 0,
            least_rtt: Nanos::MAX,
        };
    }

    /// HyStart ends slow start once a train of ACKs fills the path or the delay rises.
    pub fn on_rtt(&mut self, now: Nanos, rtt: Nanos, min_rtt: Nanos) {
        if self.algorithm != Congestion::Cubic
            || !self.in_slow_start()
            || self.size < HYSTART_MIN_WINDOW
        {
            return;
        }
        let round = &mut self.round;
        if now - round.last_in_train <= HYSTART_TRAIN_GAP {
            round.last_in_train = now;
        }
        round.samples += 1;
        round.least_rtt = round.least_rtt.min(rtt);
        let long_train = round.last_in_train - round.start > (min_rtt + MILLISECOND) / 2;
        let rise = (min_rtt / 8).clamp(4 * MILLISECOND, 16 * MILLISECOND);
        if long_train || (round.samples > HYSTART_SAMPLES && round.least_rtt > min_rtt + rise) {
            self.threshold = self.size;
        }
    }
}
