//! Collects samples and writes them in Prometheus's text format.

use std::collections::BTreeMap;

/// Made afresh for each scrape, so a flow that has gone leaves no series behind.
#[derive(Default)]
pub struct Families(BTreeMap<&'static str, Family>);

#[derive(Default)]
struct Family {
    help: String,
    samples: Vec<(Vec<(String, String)>, f64)>,
}

fn is_counter(name: &str) -> bool {
    name.ends_with("_total")
}

impl Families {
    /// A name that ends in `_total` is a counter, any other a gauge.
    pub fn add(&mut self, name: &'static str, help: &str, labels: &[(&str, &str)], value: f64) {
        let family = self.0.entry(name).or_default();
        help.clone_into(&mut family.help);
        let labels = labels.iter().map(|&(k, v)| (k.into(), v.into()));
        family.samples.push((labels.collect(), value));
    }

    #[cfg(target_has_atomic = "64")]
    pub fn encode(&self) -> anyhow::Result<String> {
        use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

        let label = |(name, value): &(String, String)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.clone());
            pair.set_value(value.clone());
            pair
        };
        let mut families = Vec::new();
        for (name, Family { help, samples }) in &self.0 {
            let mut family = MetricFamily::default();
            family.set_name(format!("meshpace_{name}"));
            family.set_help(help.clone());
            for (labels, value) in samples {
                let mut metric = Metric::from_label(labels.iter().map(label).collect());
                if is_counter(name) {
                    let mut counter = Counter::default();
                    counter.set_value(*value);
                    metric.set_counter(counter);
                    family.set_field_type(MetricType::COUNTER);
                } else {
                    let mut gauge = Gauge::default();
                    gauge.set_value(*value);
                    metric.set_gauge(gauge);
                    family.set_field_type(MetricType::GAUGE);
                }
                family.mut_metric().push(metric);
            }
            families.push(family);
        }
        Ok(prometheus::TextEncoder::new().encode_to_string(&families)?)
    }

    #[cfg(not(target_has_atomic = "64"))]
    pub fn encode(&self) -> anyhow::Result<String> {
        Ok(self.encode_without_atomics())
    }

    /// The `prometheus` crate does not compile without 64-bit atomics, which 32-bit MIPS lacks.
    #[cfg(any(test, not(target_has_atomic = "64")))]
    fn encode_without_atomics(&self) -> String {
        let escape = |text: &str| text.replace('\\', r"\\").replace('\n', r"\n");
        let label = |(name, value): &(String, String)| {
            format!("{name}=\"{}\"", escape(value).replace('"', "\\\""))
        };
        let mut text = String::new();
        for (name, Family { help, samples }) in &self.0 {
            let kind = if is_counter(name) { "counter" } else { "gauge" };
            let (name, help) = (format!("meshpace_{name}"), escape(help));
            text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
            for (labels, value) in samples {
                let labels: Vec<_> = labels.iter().map(label).collect();
                text += &format!("{name}{{{}}} {value}\n", labels.join(","));
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_encoders_write_the_same() {
        let mut families = super::Families::default();
        for (index, value) in [0.0, 0.015, 1e21, f64::NAN].into_iter().enumerate() {
            let labels = [("a", "\"\\\n é"), ("b", &index.to_string())];
            families.add("x_total", "A \"count\"\\\n.", &labels, value);
            families.add("y_seconds", "A time.", &labels[1..], value);
        }
        assert_eq!(
            families.encode().unwrap(),
            families.encode_without_atomics()
        );
    }
}
