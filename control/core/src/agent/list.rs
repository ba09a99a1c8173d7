//! The one list of policies. [`Policy`](crate::Policy), the config's tables and the status's
//! fields are all made from it.
//!
//! A line names a folder of `policies/`, which is also the policy's name, and its variant.
//! The folder offers `needs` and `controllers`, which both take the [`Common`] settings.
//!
//! - With `settings: T` it gets a table in the config. Both functions then take a `&T` too, and
//!   `T::validate` is given the node rules and whether the policy is the chosen one.
//! - With `status: T` it gets a field in the status. A controller puts a `T` in
//!   [`Description::own`], and `T::metrics` turns that into metrics.
//!
//! [`Common`]: crate::settings::Common
//! [`Description::own`]: crate::description::Description::own

use meshpace_common::lanes::LaneConfig;

use crate::{
    controller::Controller,
    coordination::Lanes,
    settings::{Common, Preset},
};

/// Hands the list to the macro `$make`.
macro_rules! with_policies {
    ($make:ident) => {
        $make! {
            auto: #[default] Auto, "The best that meshpace knows.";
            ee: Ee, "Enhance & Explore.";
            ezflow: EzFlow, "EZ-flow.", settings: EzFlowSettings;
            wgpd: Wgpd, "wGPD.", settings: WgpdSettings, status: WgpdStatus;
            mred: Mred, "Multirate RED.", settings: MredSettings, status: MredStatus;
            capest: Capest, "CapEst.", settings: CapestSettings, status: CapestStatus;
        }
    };
}
pub(super) use with_policies;

/// Puts the lanes in front of the controllers of the policy `name`. No paper has them, so the
/// preset that is as published goes without.
pub(super) fn with_lanes(
    name: &str,
    common: &Common,
    mut controllers: Vec<Box<dyn Controller>>,
) -> Vec<Box<dyn Controller>> {
    if name == "auto" || common.preset != Preset::Paper {
        let barred = match name {
            "auto" => 0,
            // It charges acknowledgements to their sender, which a lane would let them skip.
            "wgpd" => LaneConfig::NO_BULK | LaneConfig::NO_BULK_ACKS,
            // Every paper steers by a queue, which bulk in a lane would jump.
            _ => LaneConfig::NO_BULK,
        };
        controllers.insert(0, Box::new(Lanes::new(barred)));
    }
    controllers
}

/// Whether a node under the policy `name` reads the weights and minimums of its rules.
pub(super) fn reads_weights(name: &str, is_gateway: bool) -> bool {
    match name {
        "auto" | "ee" => is_gateway,
        "mred" | "ezflow" => false,
        _ => true,
    }
}

/// Whether the policy `name` may go without a key. The guard bounds only limits, and these two
/// act on their neighbours' word in other ways.
pub(super) fn can_be_open(name: &str) -> bool {
    !matches!(name, "ezflow" | "wgpd")
}
