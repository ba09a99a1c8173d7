//! The signals that share the air with a frame at one receiver, and the harm that they do to it.

use std::ops::Range;

use crate::{Nanos, Rate};

/// One signal at one receiver.
#[derive(Clone)]
pub(super) struct Arrival {
    pub span: Range<Nanos>,
    /// As a multiple of the noise.
    pub power: f64,
}

impl Arrival {
    /// The radio's own transmission, or an interferer's burst. No frame survives it.
    pub fn overwhelming(span: Range<Nanos>) -> Self {
        Self {
            span,
            power: f64::INFINITY,
        }
    }
}

/// The sum of the signals that are on the air at `time`.
pub(super) fn power_at(signals: &[Arrival], time: Nanos) -> f64 {
    let present = signals.iter().filter(|signal| signal.span.contains(&time));
    present.map(|signal| signal.power).sum()
}

/// A frame's exposure to other signals, in stretches of constant interference.
#[derive(Default)]
pub(super) struct Overlap {
    /// Counted from the start of the frame, with the expected errors in each nanosecond.
    stretches: Vec<(Range<Nanos>, f64)>,
}

impl Overlap {
    /// Weighs `others` against a frame whose body is sent at `rate`.
    pub fn measure(&mut self, frame: &Arrival, rate: Rate, others: &[Arrival]) {
        self.stretches.clear();
        let Range { start, end } = frame.span;
        let body = start + rate.preamble();
        let mut from = start;
        while from < end && !others.is_empty() {
            let edges = others
                .iter()
                .flat_map(|other| [other.span.start, other.span.end]);
            let until = edges
                .chain([body])
                .filter(|&edge| edge > from)
                .fold(end, Nanos::min);
            let interference = power_at(others, from);
            if interference > 0.0 {
                let rate = if from < body {
                    rate.header_rate()
                } else {
                    rate
                };
                let errors = rate.interference_errors(frame.power, interference);
                self.stretches.push((from - start..until - start, errors));
            }
            from = until;
        }
    }

    /// The chance that `part`, which counts from the start of the frame, is unharmed.
    pub fn survival(&self, part: Range<Nanos>) -> f64 {
        let mut errors = 0.0;
        for (stretch, per_nanosecond) in &self.stretches {
            let shared = stretch.start.max(part.start)..stretch.end.min(part.end);
            if !shared.is_empty() {
                errors += per_nanosecond * (shared.end - shared.start) as f64;
            }
        }
        if errors > 0.0 { (-errors).exp() } else { 1.0 }
    }
}
