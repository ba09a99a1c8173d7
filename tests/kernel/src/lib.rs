//! What the kernel tests share: crafted frames, a way to run programs on them, and nodes with daemons.

pub mod bench;
pub mod frame;
pub mod memory;
pub mod node;
pub mod stream;
pub mod wifi;
