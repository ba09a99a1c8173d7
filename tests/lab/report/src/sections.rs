//! The page's introduction and its sections of charts.

use maud::{Markup, html};
use meshpace_formats::Engine;

use crate::figures;
use crate::runs::Runs;

pub(crate) fn introduction(runs: &Runs) -> Markup {
    let scenario = runs.scenario;
    let ran_on = |engine| runs.results.iter().any(|run| run.engine == engine);
    html! {
        h1 { (scenario.name) }
        @if !scenario.description.is_empty() { p { (scenario.description) } }
        p.note {
            "802.11" (format!("{:?}", scenario.phy).to_lowercase()) @if scenario.rts { " with RTS/CTS" }
            ", " (scenario.duration_s) " s. Summary figures leave out the first " (scenario.warmup_s) " s."
            @if ran_on(Engine::Vm) { " The vm engine runs Linux and hwsim radios over modelled air." }
            @if ran_on(Engine::Sim) { " The sim engine simulates the nodes and the air." }
            " No real radio was used."
        }
        @for run in runs.results {
            @for warning in &run.warnings { p.warning { b { (runs.label(run)) ": " } (warning) } }
        }
    }
}

pub(crate) fn goodput(runs: &Runs) -> Markup {
    let figure = figures::goodput(runs);
    html! {
        @if !figure.key.is_empty() {
            h2 { "Goodput and limits" }
            p.note {
                "Payload counted by each receiver."
                @if figure.warmup > 0.0 { " The warm-up is shaded." }
                @if !figure.marks.is_empty() { " Vertical lines mark the scenario's events." }
            }
            (figure.markup())
        }
    }
}

pub(crate) fn delay(runs: &Runs) -> Markup {
    let (distributions, over_time) = (
        figures::delay_distributions(runs),
        figures::delay_over_time(runs),
    );
    html! {
        @if !distributions.charts.is_empty() {
            h2 { "Delay" }
            p.note {
                "The distribution after the warm-up. Further left is quicker."
                @if distributions.charts.len() < over_time.key.len() {
                    " Only " (distributions.charts.len()) " of " (over_time.key.len()) " flows are drawn; the table of flows has them all."
                }
            }
            (distributions.markup())
            p.note { "The 95th percentile of each second." }
            (over_time.markup())
        }
    }
}

pub(crate) fn queues(runs: &Runs) -> Markup {
    html! {
        h2 { "Queues" }
        p.note { "Packets in each node's qdisc and radio. An empty queue is drawn at 0.1." }
        (figures::queues(runs).markup())
    }
}
