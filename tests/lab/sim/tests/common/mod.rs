use meshpace_formats::Scenario;
use std::ops::RangeInclusive;

/// `node` and `other` reach `gw` at 54 Mbit/s, and `server` is a 20 ms round trip behind it.
pub fn hop(rest: &str) -> Scenario {
    let text = format!(
        "phy = 'a'\nduration_s = 20\nwarmup_s = 5\n\
         node = [{{ name = 'gw', gateway = true }}, {{ name = 'node' }}, {{ name = 'other' }}, {{ name = 'server' }}]\n\
         link = [{{ between = ['node', 'gw'], mbps = 54 }}, {{ between = ['other', 'gw'], mbps = 54 }}]\n\
         sense = [{{ between = ['node', 'other'] }}]\n\
         wire = [{{ between = ['gw', 'server'], mbps = 1000, delay_ms = 10 }}]\n{rest}"
    );
    let text = text
        .replace("DOWN", "path = ['server', 'gw', 'node']")
        .replace("UP", "path = ['node', 'gw', 'server']");
    Scenario::parse("hop", &text).unwrap()
}

#[track_caller]
pub fn assert_within(value: f64, range: RangeInclusive<f64>) {
    assert!(range.contains(&value), "{value} is outside {range:?}");
}
