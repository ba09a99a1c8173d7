//! `auto` on the kinds of mesh that hide overload from it, or cut its messages off.

use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};

/// The nodes `gw`, `a`, `b` and `c`, for 30 s of which the last 10 count.
fn run(rest: &str) -> RunResult {
    let text = format!(
        "duration_s = 30\nwarmup_s = 20\n\
         node = [{{ name = 'gw', gateway = true }}, {{ name = 'a' }}, {{ name = 'b' }}, {{ name = 'c' }}]\n{rest}"
    );
    let scenario = Scenario::parse("auto", &text).unwrap();
    meshpace_sim::run(&scenario, &RunSpec::new(Policy::Meshpace("auto"), 1)).unwrap()
}

#[track_caller]
fn assert_goodputs(result: &RunResult, least: &[f64]) {
    let goodputs: Vec<_> = result.flows.iter().map(|flow| flow.goodput_mbps).collect();
    let met = goodputs.iter().zip(least).all(|(got, least)| got >= least);
    assert!(met, "{goodputs:.2?} against {least:?}");
}

#[test]
fn a_heavy_uploader_gets_its_grants_although_it_is_in_airtime_debt() {
    let result = run("phy = 'n'
        link = [{ between = ['a', 'gw'], mbps = 72.2 }, { between = ['b', 'gw'], mbps = 72.2 },
                { between = ['c', 'gw'], mbps = 72.2 }]
        sense = [{ between = ['a', 'b', 'c'] }]
        flow = [{ name = 'up', kind = 'udp', path = ['a', 'gw'], start_s = 3 },
                { name = 'one', kind = 'udp', path = ['gw', 'b'], start_s = 3 },
                { name = 'two', kind = 'udp', path = ['gw', 'c'], start_s = 3 }]");
    // A third of the 65 Mbit/s that such a link carries, less 15%.
    assert_goodputs(&result, &[18.0; 3]);
    assert!(
        result.flows[0].limit_series_mbps[10..]
            .iter()
            .all(Option::is_some)
    );
}

#[test]
fn a_relay_that_keeps_only_one_station_waiting_is_seen_to_be_full() {
    let result = run("phy = 'a'
        link = [{ between = ['a', 'gw'], mbps = 6 }, { between = ['b', 'a'], mbps = 9 }]
        sense = [{ between = ['b', 'gw'] }]
        flow = [{ name = 'up', kind = 'udp', path = ['a', 'gw'], start_s = 3 },
                { name = 'down', kind = 'udp', path = ['gw', 'a', 'b'], start_s = 3 }]");
    // Equal airtime gives 2.5 and 1.5 Mbit/s.
    assert_goodputs(&result, &[1.7, 1.2]);
}

#[test]
fn a_node_that_goes_out_of_range_does_not_hold_the_others_down() {
    let result = run("phy = 'a'
        link = [{ between = ['a', 'gw'], mbps = 24 }, { between = ['b', 'gw'], mbps = 24 }]
        sense = [{ between = ['a', 'b'] }]
        flow = [{ name = 'stays', kind = 'tcp', path = ['gw', 'a'] },
                { name = 'goes', kind = 'tcp', path = ['gw', 'b'] }]
        event = [{ at_s = 5, between = ['b', 'gw'], up = false }]");
    // The link alone carries 14.5 Mbit/s.
    assert_goodputs(&result, &[13.0]);
}
