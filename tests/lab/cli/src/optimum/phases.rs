//! A scenario that changes is a row of phases in which nothing does.

use meshpace_formats::{Change, Event, Scenario, Window};

/// Cuts a window wherever a bulk flow, a link or an interferer changes, to the nearest second.
pub fn split(scenario: &Scenario, window: Window) -> Vec<Window> {
    let flows = scenario
        .flows
        .iter()
        .filter(|flow| flow.is_bulk())
        .flat_map(|flow| [flow.start_s, flow.stop_s]);
    let interferers = scenario
        .interferers
        .iter()
        .flat_map(|source| [source.start_s, source.stop_s]);
    let links = scenario
        .events
        .iter()
        .filter(|event| matches!(event.change, Change::Link { .. }));
    let changes = flows
        .chain(interferers)
        .chain(links.map(|event| event.at_s));
    let mut cuts: Vec<_> = changes
        .map(|at_s| (at_s.round() as u32).clamp(window.from_s, window.to_s))
        .collect();
    cuts.extend([window.from_s, window.to_s]);
    cuts.sort_unstable();
    cuts.dedup();
    cuts.windows(2)
        .map(|pair| Window {
            from_s: pair[0],
            to_s: pair[1],
        })
        .collect()
}

/// The scenario held still as it is during one second, and the index that each flow had before.
pub fn freeze(scenario: &Scenario, second: u32) -> (Scenario, Vec<usize>) {
    let passed = |at_s: f64| at_s.round() as u32 <= second;
    let mut frozen = Scenario {
        flows: Vec::new(),
        events: Vec::new(),
        ..scenario.clone()
    };
    let mut up = vec![true; frozen.links.len()];
    for event in scenario.events.iter().filter(|event| passed(event.at_s)) {
        if let Change::Link {
            index,
            link,
            up: is_up,
        } = &event.change
        {
            (frozen.links[*index], up[*index]) = (link.clone(), *is_up);
        }
    }
    for (index, link) in frozen
        .links
        .iter()
        .enumerate()
        .filter(|&(index, _)| !up[index])
    {
        frozen.events.push(Event {
            at_s: 0.0,
            change: Change::Link {
                index,
                link: link.clone(),
                up: false,
            },
        });
    }
    frozen
        .interferers
        .retain(|source| passed(source.start_s) && !passed(source.stop_s));
    let mut origins = Vec::new();
    for (index, flow) in scenario.flows.iter().enumerate() {
        if flow.bytes.is_none() && passed(flow.start_s) && !passed(flow.stop_s) {
            frozen.flows.push(flow.clone());
            origins.push(index);
        }
    }
    (frozen, origins)
}

/// Makes a frozen scenario last this long.
pub fn set_length(frozen: &mut Scenario, warmup_s: u32, measured_s: u32) {
    (frozen.warmup_s, frozen.duration_s) = (warmup_s, warmup_s + measured_s);
    let whole = (0.0, f64::from(frozen.duration_s));
    frozen
        .flows
        .iter_mut()
        .for_each(|flow| (flow.start_s, flow.stop_s) = whole);
    frozen
        .interferers
        .iter_mut()
        .for_each(|source| (source.start_s, source.stop_s) = whole);
}
