//! Estimates how much of a flow waits at the next hop, from hearing that node forward it.

mod average;
mod estimate;
mod sample;

pub(crate) use self::{
    average::{Average, MeanBacklog, SAMPLES},
    estimate::{Air, Estimate},
};
