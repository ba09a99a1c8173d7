//! meshpace itself on a simulated node.

use crate::software::{Setup, Software};

pub fn new(setup: &Setup) -> Result<Box<dyn Software>, String> {
    Err(format!(
        "the simulator cannot run the policy {} yet",
        setup.policy
    ))
}
