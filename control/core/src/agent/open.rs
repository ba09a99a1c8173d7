//! Whether a node is open: whether it coordinates without a key.

use super::{Policy, Settings};
use crate::protocol::Keys;

/// The guard bounds limits. These policies act on their neighbours' word in other ways.
fn is_unguarded(policy: Policy) -> bool {
    matches!(policy, Policy::EzFlow | Policy::Wgpd)
}

/// What the node signs with. A key always wins, so that adding one closes an open mesh.
pub(super) fn keys(own: Option<Keys>, settings: &Settings) -> Option<Keys> {
    own.or_else(|| (settings.open && !is_unguarded(settings.policy)).then(Keys::open))
}

pub(super) fn warning(settings: &Settings) -> Option<String> {
    let policy = settings.policy;
    (settings.open && settings.key_file.is_none() && is_unguarded(policy)).then(|| {
        format!("{policy} cannot bound what a lie does, so `open` has no effect: give every node a key, or choose auto")
    })
}
