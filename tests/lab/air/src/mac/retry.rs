//! What follows an exchange that drew no answer, and when a frame is given up.

use super::Mac;
use super::lane::Mpdu;
use super::radio::{Kind, State};
use crate::minstrel::Choice;
use crate::{Destination, MILLISECOND, Nanos, NodeId};

/// Attempts at a frame without RTS, and unanswered RTSs for one with it.
const SHORT_RETRY_LIMIT: u32 = 7;
/// Attempts at a frame after a CTS.
const LONG_RETRY_LIMIT: u32 = 4;
/// Attempts at a frame under a block acknowledgement agreement (ath9k's `ATH_MAX_SW_RETRIES`).
const SUBFRAME_RETRY_LIMIT: u32 = 30;
/// How long a sender asks for a block acknowledgement: the standard's lifetime of a frame.
const LIFETIME: Nanos = 512 * MILLISECOND;

/// An aggregate that has its lane until it is answered.
#[derive(Clone, Copy)]
pub(super) struct Series {
    pub to: Destination,
    /// Minstrel's rates, or `None` at a fixed rate.
    pub choice: Option<Choice>,
    /// Attempts that brought no frame across: the place in the retry chain.
    pub failures: u32,
    /// Set while the sender asks which frames have arrived.
    pub inquiry: Option<Inquiry>,
}

/// Block acknowledgement requests. They are short, so a hidden sender loses little to them.
#[derive(Clone, Copy)]
pub(super) struct Inquiry {
    since: Nanos,
    unanswered: u32,
}

impl Series {
    pub fn new(to: Destination, choice: Option<Choice>) -> Self {
        Self {
            to,
            choice,
            failures: 0,
            inquiry: None,
        }
    }

    fn has_attempts_left(&self) -> bool {
        self.choice
            .is_some_and(|choice| choice.chain.rate_of_attempt(self.failures).is_some())
    }
}

/// Where an exchange leaves its frames.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Answered,
    /// The radio tries again with a wider window.
    Unanswered,
    /// The series is over, and its frames wait for their station's next turn.
    Postponed,
    /// The frames have outlived the requests for them.
    Expired,
}

impl<P: Clone> Mac<P> {
    /// Moves the lane's series on by the exchange that has just ended.
    pub(super) fn continue_series(&mut self, node: NodeId, answered: bool) -> Ending {
        let radio = &mut self.radios[node];
        let series = radio.lanes[radio.exchange.lane].series.take();
        let exchange = &radio.exchange;
        let lost_block_ack =
            matches!(radio.state, State::Awaiting(Kind::Ack)) && exchange.frames.len() > 1;
        let asks = lost_block_ack && !radio.repeats_aggregates;
        let mut series = match series {
            _ if answered && exchange.frames.iter().any(|mpdu| mpdu.delivered) => {
                return Ending::Answered;
            }
            Some(series) => series,
            None if asks => Series::new(exchange.to, None),
            None if answered => return Ending::Answered,
            None => return Ending::Unanswered,
        };
        let ending = match &mut series.inquiry {
            Some(_) if answered => {
                series.inquiry = None;
                if !series.has_attempts_left() {
                    return Ending::Answered;
                }
                Ending::Answered
            }
            Some(inquiry) if self.now >= inquiry.since + LIFETIME => return Ending::Expired,
            Some(inquiry) => {
                inquiry.unanswered += 1;
                if inquiry.unanswered >= SHORT_RETRY_LIMIT && radio.owes_others_a_turn() {
                    return Ending::Postponed;
                }
                Ending::Unanswered
            }
            None => {
                series.failures += 1;
                series.inquiry = asks.then_some(Inquiry {
                    since: self.now,
                    unanswered: 0,
                });
                if !asks && !series.has_attempts_left() {
                    return Ending::Postponed;
                }
                Ending::Unanswered
            }
        };
        radio.lanes[exchange.lane].series = Some(series);
        ending
    }
}

pub(super) fn is_exhausted<P>(mpdu: &Mpdu<P>, protected: bool) -> bool {
    match mpdu.frame.chain {
        _ if mpdu.frame.to == Destination::Broadcast => true,
        Some(chain) => chain.rate_of_attempt(mpdu.attempts).is_none(),
        None if mpdu.sequence.is_some() => mpdu.attempts >= SUBFRAME_RETRY_LIMIT,
        None if protected => {
            mpdu.transmissions >= LONG_RETRY_LIMIT
                || mpdu.attempts - mpdu.transmissions >= SHORT_RETRY_LIMIT
        }
        None => mpdu.attempts >= SHORT_RETRY_LIMIT,
    }
}
