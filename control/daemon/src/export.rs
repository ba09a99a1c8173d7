//! Hands the status to other programs: over a Unix socket, and to Prometheus.

mod families;
mod http;
mod metrics;
mod source;
pub mod status_socket;
pub mod trial_socket;

pub use self::{
    http::{Endpoint, Server},
    metrics::render as render_metrics,
    source::StatusSource,
};
