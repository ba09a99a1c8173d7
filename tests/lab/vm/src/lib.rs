//! The lab's `vm` engine: real Linux in QEMU, with hwsim radios on the modelled air.

mod cpio;
mod host;
mod image;
mod kernel;
mod machine;
mod program;
mod scenario;

pub use image::Guest;
pub use kernel::Kernel;
pub use machine::Cpus;
pub use program::{Exit, ProgramOptions, run_program};
pub use scenario::{MAX_NODES, Run, RunOptions, run};
