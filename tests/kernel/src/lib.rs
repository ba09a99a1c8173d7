//! What the kernel tests share: crafted frames, and a way to run programs on them.

pub mod bench;
pub mod frame;
