//! Each layer of `auto`, and the kinds of mesh that hide overload from it or cut its messages off.

use meshpace_formats::{Policy, RunResult, RunSpec, Scenario};

/// The nodes `gw`, `a`, `b` and `c`, for 30 s of which the last 10 count.
fn run(rest: &str) -> RunResult {
    run_under(Policy::Meshpace("auto"), 1, rest)
}

fn run_under(policy: Policy, seed: u64, rest: &str) -> RunResult {
    let text = format!(
        "duration_s = 30\nwarmup_s = 20\n\
         node = [{{ name = 'gw', gateway = true }}, {{ name = 'a' }}, {{ name = 'b' }}, {{ name = 'c' }}]\n{rest}"
    );
    let scenario = Scenario::parse("auto", &text).unwrap();
    meshpace_sim::run(&scenario, &RunSpec::new(policy, seed)).unwrap()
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

const HIDDEN_UPLOADS: &str = "phy = 'n'
    driver = 'ath9k'
    link = [{ between = ['a', 'gw'], snr_db = 20 }, { between = ['b', 'gw'], snr_db = 20 },
            { between = ['c', 'gw'], snr_db = 20 }]
    flow = [{ name = 'one', kind = 'tcp', path = ['a', 'gw'], connections = 4, start_s = 1 },
            { name = 'two', kind = 'tcp', path = ['b', 'gw'], connections = 4, start_s = 1 }]";

fn first_line(result: &RunResult, node: usize) -> &str {
    let status = result.nodes[node].status.as_ref().unwrap();
    status["interfaces"][0]["activity"][0].as_str().unwrap()
}

#[test]
fn hidden_senders_turn_rts_on_and_say_so() {
    let runs = |rts: bool| {
        let text = format!("meshpace.layers = {{ rts = {rts}, limits = false }}\n{HIDDEN_UPLOADS}");
        let mut runs = [1, 2, 3, 4, 5].map(|seed| run_under(Policy::Meshpace("auto"), seed, &text));
        runs.sort_by(|a, b| a.fair_rate_mbps.partial_cmp(&b.fair_rate_mbps).unwrap());
        runs
    };
    // The two experiments disturb each other, so a first one can fail. The median run counts.
    let ([.., without, _, _], [.., with, _, _]) = (runs(false), runs(true));
    let gain = with.fair_rate_mbps.unwrap() / without.fair_rate_mbps.unwrap();
    assert!(gain > 1.5, "{gain}");
    assert!((1..=2).any(|node| first_line(&with, node).contains("RTS")));
    assert_eq!(first_line(&with, 3), "light traffic goes first");
}

#[test]
fn an_observer_changes_no_lane_limit_or_rts_threshold() {
    let observed = run(&format!("meshpace.observe = true\n{HIDDEN_UPLOADS}"));
    // RTS would double it.
    let stock = run_under(Policy::Stock, 1, HIDDEN_UPLOADS);
    assert!(observed.fair_rate_mbps.unwrap() < 1.3 * stock.fair_rate_mbps.unwrap());
    let mut limits = observed
        .flows
        .iter()
        .flat_map(|flow| &flow.limit_series_mbps);
    assert!(limits.all(Option::is_none));
    let status = observed.nodes[1].status.as_ref().unwrap();
    assert!(status["interfaces"][0]["lanes"].is_null());
}

#[test]
fn weights_and_minimum_rates_hold_where_nobody_is_starved() {
    let shares = |rule: &str| {
        let result = run(&format!(
            "phy = 'n'
            link = [{{ between = ['a', 'gw'], mbps = 26 }}, {{ between = ['b', 'gw'], mbps = 26 }}]
            sense = [{{ between = ['a', 'b'] }}]
            flow = [{{ name = 'one', kind = 'tcp', path = ['gw', 'a'], {rule} }},
                    {{ name = 'two', kind = 'tcp', path = ['gw', 'b'] }}]"
        ));
        [0, 1].map(|flow| result.flows[flow].goodput_mbps)
    };
    let [heavy, light] = shares("weight = 3");
    assert!(
        (2.2..4.0).contains(&(heavy / light)) && heavy + light > 19.0,
        "{heavy} {light}"
    );
    let [assured, rest] = shares("min_mbps = 17");
    assert!(assured > 15.0 && rest > 2.0, "{assured} {rest}");
}

#[test]
fn exits_without_a_cable_yield_to_each_other() {
    // `a` is jammed by the exit `c`, which its own exit cannot hear.
    let mesh = "phy = 'n'
        duration_s = 30
        warmup_s = 15
        node = [{ name = 'gw', gateway = true }, { name = 'a' }, { name = 'b' }, { name = 'c', gateway = true }]
        link = [{ between = ['a', 'gw'], mbps = 39 }, { between = ['a', 'c'], mbps = 39 }, { between = ['b', 'c'], mbps = 39 }]
        flow = [{ name = 'jammed', kind = 'tcp', path = ['gw', 'a'], start_s = 3 },
                { name = 'jammer', kind = 'tcp', path = ['c', 'b'], connections = 4, start_s = 3 }]
        meshpace.layers.rts = false";
    let scenario = Scenario::parse("exits", mesh).unwrap();
    let [stock, auto] = [Policy::Stock, Policy::Meshpace("auto")]
        .map(|policy| meshpace_sim::run(&scenario, &RunSpec::new(policy, 1)).unwrap());
    let jammed = [&stock, &auto].map(|result| result.flows[0].goodput_mbps);
    assert!(jammed[1] > 3.0_f64.max(2.0 * jammed[0]), "{jammed:?}");
    let limited = auto.flows[1].limit_series_mbps.iter().flatten().count();
    assert!(limited >= 15, "{limited}");
}

#[test]
fn a_download_whose_acknowledgements_are_jammed_is_not_taken_for_abandoned() {
    // The gateway's frames to `near` ruin those of `far` at `c`.
    let text = "phy = 'n'\nduration_s = 40\nwarmup_s = 20
        node = [{ name = 'gw', gateway = true }, { name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'far' }, { name = 'near' }]
        link = [{ between = ['a', 'gw'], mbps = 78 }, { between = ['b', 'gw'], mbps = 19.5 }, { between = ['b', 'a'], mbps = 150 },
                { between = ['c', 'a'], mbps = 90 }, { between = ['c', 'b'], mbps = 243 }, { between = ['far', 'c'], mbps = 13 },
                { between = ['near', 'gw'], mbps = 43.3 }]
        sense = [{ between = ['c', 'gw'] }, { between = ['far', 'a'] }, { between = ['far', 'b'] },
                 { between = ['near', 'a'] }, { between = ['near', 'b'] }, { between = ['near', 'c'] }]
        flow = [{ name = 'call', kind = 'probe', path = ['far', 'c', 'b', 'a', 'gw'] },
                { name = 'far', kind = 'tcp', path = ['gw', 'a', 'b', 'c', 'far'], start_s = 3 },
                { name = 'near', kind = 'tcp', path = ['gw', 'near'], start_s = 3 }]";
    let scenario = Scenario::parse("acknowledgements", text).unwrap();
    for seed in 1..=3 {
        let result = meshpace_sim::run(&scenario, &RunSpec::new(Policy::Meshpace("auto"), seed));
        // Plain Wi-Fi gives 0.5 and 31, which is a lower fair rate than these.
        assert_goodputs(&result.unwrap(), &[0.0, 2.0, 10.0]);
    }
}
