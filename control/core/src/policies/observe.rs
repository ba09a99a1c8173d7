//! What `--observe` runs in place of a policy.

mod backlogs;
mod forecast;

use self::{backlogs::Backlogs, forecast::Forecast};
use crate::controller::Controller;

pub(crate) fn controllers() -> Vec<Box<dyn Controller>> {
    vec![Box::<Backlogs>::default(), Box::<Forecast>::default()]
}
