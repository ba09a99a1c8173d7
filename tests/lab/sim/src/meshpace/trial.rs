//! Stands in for `meshpace trial`: it renews the trial each second, and pings its targets.

use crate::software::{Host, Recipient};
use meshpace_air::Nanos;
use meshpace_common::SECOND;
use meshpace_core::trial::{Echo, TrialReport, TrialRequest};
use meshpace_core::{Agent, MemoryPlatform};
use std::cell::RefCell;
use std::net::IpAddr;
use std::rc::Rc;

const ECHO_PORT: u16 = 7;
const PING: &[u8] = b"ping";
const PONG: &[u8] = b"pong";

/// A trial that one node is to run.
#[derive(Clone)]
pub struct TrialCommand {
    next_probe: Nanos,
    next_request: Nanos,
    request: TrialRequest,
    unanswered: Vec<Echo>,
    report: Rc<RefCell<TrialReport>>,
    /// From this time on the command is dead, as after a crash.
    pub killed_at: Nanos,
}

impl TrialCommand {
    /// It starts at `start`. `seed` gives the order of its blocks.
    pub fn new(start: Nanos, minutes: u32, seed: u64) -> Self {
        Self {
            next_probe: start,
            next_request: start,
            request: TrialRequest {
                id: seed,
                minutes,
                ..TrialRequest::default()
            },
            unanswered: Vec::new(),
            report: Rc::default(),
            killed_at: Nanos::MAX,
        }
    }

    /// The daemon's latest answer to this command or a clone of it.
    pub fn report(&self) -> TrialReport {
        self.report.borrow().clone()
    }

    pub(super) fn next_wake(&self) -> Nanos {
        let has_ended = self.report.borrow().finished || self.next_probe >= self.killed_at;
        if has_ended {
            Nanos::MAX
        } else {
            self.next_probe
        }
    }

    pub(super) fn renew(&mut self, now: Nanos, agent: &mut Agent, maps: &mut MemoryPlatform) {
        if now < self.next_wake().max(self.next_request) {
            return;
        }
        self.next_request = now + SECOND;
        let lost = self
            .unanswered
            .extract_if(.., |echo| now >= echo.sent_at + Echo::PATIENCE);
        self.request.echoes.extend(lost);
        match agent.trial(now, &self.request, maps) {
            Ok(report) => *self.report.borrow_mut() = report,
            Err(_) => self.killed_at = now,
        }
        self.request.echoes.clear();
    }

    pub(super) fn probe(&mut self, now: Nanos, host: &mut dyn Host) {
        if now < self.next_wake() {
            return;
        }
        self.next_probe = now + Echo::GAP;
        for &to in &self.report.borrow().targets {
            host.send(
                Recipient::Address(to),
                ECHO_PORT,
                0,
                &[PING, &now.to_be_bytes()].concat(),
            );
            self.unanswered.push(Echo {
                to,
                sent_at: now,
                round_trip: None,
            });
        }
    }
}

/// Does the kernel's part of a ping, and says whether the datagram was one.
pub(super) fn take_echo(
    command: Option<&mut TrialCommand>,
    now: Nanos,
    from: IpAddr,
    bytes: &[u8],
    host: &mut dyn Host,
) -> bool {
    if let Some(stamp) = bytes.strip_prefix(PING) {
        host.send(
            Recipient::Address(from),
            ECHO_PORT,
            0,
            &[PONG, stamp].concat(),
        );
    } else if let Some((command, stamp)) = command.zip(bytes.strip_prefix(PONG)) {
        let is_answered = |echo: &mut Echo| echo.to == from && echo.sent_at.to_be_bytes() == stamp;
        let answered = command.unanswered.extract_if(.., is_answered);
        command.request.echoes.extend(answered.map(|echo| Echo {
            round_trip: Some(now - echo.sent_at),
            ..echo
        }));
    } else {
        return false;
    }
    true
}
