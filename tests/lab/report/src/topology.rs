//! The drawing of the mesh, and the list of its traffic and events.

use maud::{Markup, html};
use meshpace_formats::{Change, Flow, Link, LinkRate, NodeId, Role, Scenario};

use crate::layout::{Point, place};
use crate::runs::short_name;

const MARGIN: f64 = 70.0;
const LARGEST_DRAWING: Point = (960.0, 700.0);
const LONGEST_HOP: f64 = 190.0;
/// With more, the labels would hide the mesh. Hovering still shows them.
const MOST_LABELLED_EDGES: usize = 30;

struct Edge {
    between: [NodeId; 2],
    class: &'static str,
    label: String,
}

pub(crate) fn section(scenario: &Scenario) -> Markup {
    let name = |node: NodeId| scenario.nodes[node].name.as_str();
    html! {
        h2 { "Topology" }
        p.note {
            "Blue links carry flows and grey ones do not; rates are in Mbit/s at the start. Dotted pairs sense but cannot"
            " decode each other, and black lines are wires. Orange nodes are gateways; squares have no radio."
        }
        (drawing(scenario))
        div.scroll { table {
            tr { th.text { "flow" } th.text { "traffic" } th.text { "path" } th { "runs (s)" } }
            @for flow in &scenario.flows {
                tr {
                    th.text { (flow.name) } td.text { (traffic(flow)) }
                    td.text { (flow.path.iter().map(|&node| name(node)).collect::<Vec<_>>().join(" → ")) }
                    td { (flow.start_s) " to " (flow.stop_s) }
                }
            }
        } }
        ul.note {
            @for source in &scenario.interferers {
                li {
                    "From " (source.start_s) " to " (source.stop_s) " s an interferer is on for "
                    (format!("{:.0}", 100.0 * source.duty)) "% of the time near "
                    (source.near.iter().map(|&node| name(node)).collect::<Vec<_>>().join(", "))
                }
            }
            @for event in &scenario.events {
                li {
                    "At " (event.at_s) " s: "
                    @match &event.change {
                        Change::Link { link, up, .. } => {
                            "the link between " (name(link.between[0])) " and " (name(link.between[1]))
                            @if *up { " becomes " (link_label(link, " Mbit/s")) } @else { " breaks" }
                        }
                        Change::Daemon { node, action } => { (format!("{action:?}").to_lowercase()) " the daemon on " (name(*node)) }
                    }
                }
            }
        }
    }
}

fn traffic(flow: &Flow) -> String {
    let parts = [
        Some(format!("{:?}", flow.kind).to_lowercase()),
        flow.mbps.map(|mbps| format!("{mbps} Mbit/s offered")),
        flow.bytes.map(|bytes| format!("{bytes} bytes")),
        (flow.connections > 1).then(|| format!("{} connections", flow.connections)),
        flow.weight.map(|weight| format!("weight {weight}")),
        flow.min_mbps.map(|mbps| format!("at least {mbps} Mbit/s")),
        flow.max_mbps.map(|mbps| format!("at most {mbps} Mbit/s")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn link_label(link: &Link, rate_unit: &str) -> String {
    let [forward, back] = [0, 1].map(|end| {
        let rate = match link.rate[end] {
            LinkRate::Fixed(mbps) => format!("{mbps}{rate_unit}"),
            LinkRate::Minstrel { snr_db } => format!("{snr_db} dB"),
        };
        if link.loss[end] > 0.0 {
            format!("{rate}, {:.0}% loss", 100.0 * link.loss[end])
        } else {
            rate
        }
    });
    if forward == back {
        forward
    } else {
        format!("{forward} / {back}")
    }
}

/// In drawing order, the least important first.
fn edges(scenario: &Scenario) -> Vec<Edge> {
    let carries = |[a, b]: [NodeId; 2]| {
        scenario
            .flows
            .iter()
            .flat_map(|flow| flow.path.windows(2))
            .any(|hop| hop == [a, b] || hop == [b, a])
    };
    let senses = scenario.senses.iter().map(|&between| Edge {
        between,
        class: "sense",
        label: String::new(),
    });
    let mut links: Vec<Edge> = (scenario.links.iter())
        .map(|link| Edge {
            between: link.between,
            class: if carries(link.between) {
                "used"
            } else {
                "idle"
            },
            label: link_label(link, ""),
        })
        .collect();
    links.sort_by_key(|edge| edge.class == "used");
    let wires = scenario.wires.iter().map(|wire| Edge {
        between: wire.between,
        class: "wire",
        label: format!("{}, {} ms", wire.mbps, wire.delay_ms),
    });
    senses.chain(links).chain(wires).collect()
}

fn drawing(scenario: &Scenario) -> Markup {
    let edges = edges(scenario);
    let joined: Vec<_> = edges
        .iter()
        .filter(|edge| edge.class != "sense")
        .map(|edge| edge.between)
        .collect();
    let in_hops = place(scenario.nodes.len(), &joined);
    let extent = in_hops.iter().fold((0.0, 0.0), |most: Point, point| {
        (most.0.max(point.0), most.1.max(point.1))
    });
    let scale = LONGEST_HOP
        .min(LARGEST_DRAWING.0 / extent.0)
        .min(LARGEST_DRAWING.1 / extent.1);
    let on_page = |(x, y): Point| ((MARGIN + scale * x).round(), (MARGIN + scale * y).round());
    let points: Vec<Point> = in_hops.into_iter().map(on_page).collect();
    let (width, height) = (on_page(extent).0 + MARGIN, on_page(extent).1 + MARGIN);
    let name = |node: NodeId| &scenario.nodes[node].name;
    html! {
        svg.mesh role="img" aria-label="The mesh" width=(width) viewBox={ "0 0 " (width) " " (height) } {
            @for edge in &edges {
                path class=(edge.class) d=(course(edge, &points)) {
                    title { (name(edge.between[0])) " – " (name(edge.between[1])) " " (edge.label) }
                }
            }
            @for edge in edges.iter().filter(|edge| edge.class != "sense" && joined.len() <= MOST_LABELLED_EDGES) {
                // Off centre, because the middles of crossing links often coincide.
                @let [from, to] = edge.between.map(|node| points[node]);
                text.rate x=((0.58 * from.0 + 0.42 * to.0).round()) y=((0.58 * from.1 + 0.42 * to.1).round() + 4.0) { (edge.label) }
            }
            @for (node, &(x, y)) in scenario.nodes.iter().zip(&points) {
                rect.gateway[node.gateway] x=(x - 8.0) y=(y - 8.0) width="16" height="16" rx=(if node.role == Role::Radio { 8 } else { 1 }) {
                    title { (node.name) }
                }
                text x=(x) y=(y + 24.0) { (short_name(&node.name)) }
            }
        }
    }
}

/// A sensing pair gets an arc, because a straight line would lie on the links between its ends.
fn course(edge: &Edge, points: &[Point]) -> String {
    let [(x1, y1), (x2, y2)] = edge.between.map(|node| points[node]);
    if edge.class != "sense" {
        return format!("M{x1} {y1}L{x2} {y2}");
    }
    let (dx, dy) = (x2 - x1, y2 - y1);
    let lift = (MARGIN / dx.hypot(dy)).min(0.25);
    let bent_by = |lift: f64| (x1 + dx / 2.0 + lift * dy, y1 + dy / 2.0 - lift * dx);
    // The arc's middle lies halfway to its control point. It bends to the side with more room.
    let room = |lift: f64| {
        let (x, y) = bent_by(lift / 2.0);
        points
            .iter()
            .map(|point| (point.0 - x).hypot(point.1 - y))
            .fold(f64::INFINITY, f64::min)
    };
    let (x, y) = bent_by(if room(lift) >= room(-lift) {
        lift
    } else {
        -lift
    });
    format!("M{x1} {y1}Q{x:.0} {y:.0} {x2} {y2}")
}
