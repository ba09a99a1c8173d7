//! A trial switches RTS off for its plain blocks. It must come back for the others.

use meshpace_common::{MILLISECOND, SECOND};
use meshpace_core::{
    Agent, Identity, Mac, MemoryPlatform, Settings, Station, View, trial::TrialRequest,
};

#[test]
fn rts_is_on_whenever_the_status_says_so() {
    for is_gateway in [false, true] {
        let maps = &mut MemoryPlatform::default();
        maps.stations = vec![Station {
            mac: Mac([2, 0, 0, 0, 0, 2]),
            ..Station::default()
        }];
        let identity = Identity {
            mac: Mac([2, 0, 0, 0, 0, 1]),
            keys: None,
            session: 1,
            seed: 1,
        };
        let settings = Settings {
            gateway_override: Some(is_gateway),
            ..Settings::default()
        };
        let mut agent = Agent::new(identity, settings, maps);
        agent.set_view(0, View::default(), maps);
        let request = TrialRequest {
            id: 1,
            minutes: 2,
            ..TrialRequest::default()
        };
        let (mut has_rested, mut checked) = (false, 0);
        for now in (1..1500).map(|tenth| tenth * 100 * MILLISECOND) {
            // Three times as much gets through with RTS.
            let frames = if maps.rts.is_some() { 90 } else { 30 };
            maps.stations[0].tx_packets += frames;
            maps.stations[0].tx_bytes += 1500 * frames;
            if now >= 30 * SECOND && now % SECOND == 0 {
                has_rested |= agent.trial(now, &request, maps).unwrap().is_off;
            }
            agent.on_timer(now, maps);
            let activity = agent.status(now, maps).activity.join("; ");
            if has_rested && activity.contains("RTS is on") {
                assert!(maps.rts.is_some(), "gateway: {is_gateway}, at {now}");
                checked += 1;
            }
        }
        assert!(checked > 100, "{checked}");
    }
}
