//! Metrics as plain data. The daemon writes them in Prometheus's format.

/// A metric's name without `meshpace_`, its help text and a value. A counter's name ends in `_total`.
pub type Metric = (&'static str, &'static str, f64);

/// Takes metrics.
pub trait Metrics {
    /// Adds one sample to each of `metrics`, under these labels and the interface's.
    fn add(&mut self, labels: &[(&str, &str)], metrics: &[Metric]);
}
