//! Notices when the guest's processor, and not the air, limits a run.

use std::fs;

use anyhow::{Context, Result};

/// Above this share of a second, senders and receivers start to wait for the processor.
const SATURATED: f64 = 0.9;

#[derive(Default)]
pub struct Load {
    /// Uptime and idle time at each sample, in seconds.
    samples: Vec<(f64, f64)>,
}

impl Load {
    /// Call once a second, from time 0.
    pub fn sample(&mut self) -> Result<()> {
        let text = fs::read_to_string("/proc/uptime")?;
        let (uptime, idle) = text.trim().split_once(' ').context("odd /proc/uptime")?;
        self.samples.push((uptime.parse()?, idle.parse()?));
        Ok(())
    }

    pub fn warning(&self, warmup_s: u32) -> Option<String> {
        let seconds = self.samples.windows(2).skip(warmup_s as usize);
        let busy = |pair: &&[(f64, f64)]| {
            let (elapsed, idle) = (pair[1].0 - pair[0].0, pair[1].1 - pair[0].1);
            idle < (1.0 - SATURATED) * elapsed
        };
        let (measured, saturated) = (seconds.len(), seconds.filter(busy).count());
        (saturated > 0).then(|| {
            format!(
                "the guest's CPU, not the air, limited {saturated} of the {measured} measured \
                 seconds; lower the rates or use --engine sim"
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_saturated_seconds_after_the_warmup_count() {
        let idle = [0.0, 0.0, 0.5, 0.55, 0.75];
        let samples = (0..).map(f64::from).zip(idle).collect();
        let load = Load { samples };
        assert!(load.warning(0).unwrap().contains("2 of the 4"));
        assert!(load.warning(1).unwrap().contains("1 of the 3"));
        assert_eq!(load.warning(3), None);
    }
}
