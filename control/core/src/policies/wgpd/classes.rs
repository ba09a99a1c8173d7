//! Writes the traffic classes, and scales their minimum rates when the air cannot meet them.

use meshpace_common::{Nanos, SECOND, maps::Limit, packet::Address, wgpd::Class};

use super::{
    settings::{ClassKind, ClassRule, WgpdSettings},
    status::ClassStatus,
};
use crate::{
    controller::{Context, LEASE},
    units::Rate,
};

/// At this price an elastic flow has 1% of the air. Above it minimum rates give way in
/// proportion, so all that pass one crowded place fall by the same factor.
const SCARCE: f64 = 100.0;

pub(super) struct Classes {
    /// The part of each minimum rate that is granted.
    pub scale: f64,
    written_at: Option<Nanos>,
    /// Each class's bytes when it was last written, and its status.
    classes: Vec<(u64, ClassStatus)>,
}

impl Default for Classes {
    fn default() -> Self {
        Self {
            scale: 1.0,
            written_at: None,
            classes: Vec::new(),
        }
    }
}

impl Classes {
    /// `peak` is the highest price on the paths in use.
    pub fn update(&mut self, context: &mut Context<'_>, settings: &WgpdSettings, peak: f64) {
        let (now, scale) = (context.now, (SCARCE / peak).min(1.0));
        if scale == self.scale && self.written_at.is_some_and(|at| now < at + SECOND) {
            return;
        }
        let span = now - self.written_at.replace(now).unwrap_or(0);
        self.scale = scale;
        let rules = settings.with_nodes(&context.settings.nodes);
        self.classes.resize_with(rules.len(), Default::default);
        for ((index, rule), (bytes, status)) in (0..).zip(&rules).zip(&mut self.classes) {
            let granted = rule.min_rate.map(|rate| rate.0 * scale);
            let minimum = granted.map(|bits| Limit::new(bits as u64, 0, now + LEASE));
            context
                .platform
                .set_class(index, layout(rule, minimum.unwrap_or_default()));
            let total = context.platform.token_state(index).bytes;
            *status = ClassStatus {
                index: index + 1,
                kind: rule.kind(),
                rate_bps: Rate::of(total.saturating_sub(*bytes), span).0.round(),
                min_rate_bps: rule.min_rate.map(|rate| rate.0),
                granted_bps: granted.map(f64::round),
            };
            *bytes = total;
        }
    }

    pub fn status(&self) -> Vec<ClassStatus> {
        self.classes
            .iter()
            .map(|(_, status)| status.clone())
            .collect()
    }

    pub fn warning(&self) -> Option<String> {
        let any = self
            .classes
            .iter()
            .any(|(_, class)| class.min_rate_bps.is_some());
        (any && self.scale < 1.0).then(|| {
            format!(
                "the air cannot carry every min_rate, so each is cut to {:.0}%: lower them, or send less inelastic traffic",
                100.0 * self.scale
            )
        })
    }
}

fn layout(rule: &ClassRule, minimum: Limit) -> Class {
    let (address, address_mask) = rule.address.map_or_else(Default::default, |prefix| {
        let host_bits = u32::from(prefix.max_prefix_len() - prefix.prefix_len());
        let mask = u128::MAX.checked_shl(host_bits).unwrap_or(0);
        let words = [96, 64, 32, 0].map(|shift| (mask >> shift) as u32);
        (Address::from(prefix.addr()).0, words)
    });
    Class {
        minimum,
        address,
        address_mask,
        inverse_weight: Class::invert(rule.weight.unwrap_or(1.0)),
        port: rule.port.unwrap_or(0),
        dscp: rule.dscp.map_or(0, |dscp| dscp + 1),
        inelastic: (rule.kind() == ClassKind::Inelastic).into(),
    }
}
