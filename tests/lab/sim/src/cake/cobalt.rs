//! COBALT, CAKE's AQM: CoDel for flows that respond, BLUE for those that do not.

use meshpace_air::{MILLISECOND, Nanos};

const BLUE_UP: f64 = 1.0 / 256.0;
const BLUE_DOWN: f64 = 1.0 / 4096.0;
const TARGET: Nanos = 5 * MILLISECOND;
const INTERVAL: Nanos = 100 * MILLISECOND;

#[derive(Clone, Copy, Debug)]
pub struct Params {
    target: Nanos,
    interval: Nanos,
    mtu_time: Nanos,
}

impl Params {
    /// Slow links get a longer target, so that it always holds a packet and a half.
    pub fn new(mtu_time: Nanos) -> Self {
        let target = TARGET.max(mtu_time * 3 / 2);
        Self {
            target,
            interval: (INTERVAL + target - TARGET).max(2 * target),
            mtu_time,
        }
    }
}

#[derive(Debug, Default)]
pub struct Cobalt {
    signalling: bool,
    count: u32,
    next_signal: Nanos,
    /// BLUE's chance of dropping any packet.
    pub drop_chance: f64,
    blue_changed: Nanos,
}

impl Cobalt {
    /// Whether CoDel wants the packet that waited `sojourn` marked or dropped.
    pub fn signals(&mut self, params: Params, now: Nanos, sojourn: Nanos, bulk_flows: u64) -> bool {
        let over = sojourn > params.target.max(params.mtu_time * (2 * bulk_flows).max(4));
        let due = self.count > 0 && now >= self.next_signal;
        if over {
            self.count = self.count.max(1);
            if !self.signalling {
                self.next_signal = now + self.gap(params);
            }
        }
        self.signalling = over;
        if over && due {
            self.count += 1;
            self.next_signal += self.gap(params);
            return true;
        }
        self.relax(params, now);
        false
    }

    /// A packet left, so a backlog of signals is not carried over to later ones.
    pub fn on_sent(&mut self, now: Nanos) {
        self.next_signal = self.next_signal.max(now);
    }

    pub fn on_overflow(&mut self, params: Params, now: Nanos) {
        self.step_blue(params, now, BLUE_UP);
        (self.signalling, self.next_signal, self.count) = (true, now, self.count.max(1));
    }

    pub fn on_empty(&mut self, params: Params, now: Nanos) {
        self.step_blue(params, now, -BLUE_DOWN);
        self.signalling = false;
        self.relax(params, now);
    }

    fn relax(&mut self, params: Params, now: Nanos) {
        while self.count > 0 && now >= self.next_signal {
            self.count -= 1;
            self.next_signal += self.gap(params);
        }
    }

    fn step_blue(&mut self, params: Params, now: Nanos, step: f64) {
        if now - self.blue_changed > params.target {
            self.drop_chance = (self.drop_chance + step).clamp(0.0, 1.0);
            self.blue_changed = now;
        }
    }

    fn gap(&self, params: Params) -> Nanos {
        (params.interval as f64 / f64::from(self.count.max(1)).sqrt()) as Nanos
    }
}
