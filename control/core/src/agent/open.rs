//! Whether a node is open: whether it coordinates without a key.

use super::{list::can_be_open, settings::Settings};
use crate::protocol::Keys;

/// What the node signs with. A key always wins, so that adding one closes an open mesh.
pub(super) fn keys(own: Option<Keys>, settings: &Settings) -> Option<Keys> {
    own.or_else(|| (settings.open && can_be_open(settings.policy.name())).then(Keys::open))
}

pub(super) fn warning(settings: &Settings, has_keys: bool) -> Option<String> {
    let policy = settings.policy;
    (settings.open && !has_keys).then(|| {
        format!("{policy} cannot bound what a lie does, so `open` has no effect: give every node a key, or choose auto")
    })
}
