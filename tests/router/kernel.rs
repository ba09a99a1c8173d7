//! The kernel tests that need no shell, as one program: 64 MB has room for only one.

#[path = "../kernel/tests/batman.rs"]
mod batman;
#[path = "../kernel/tests/datapath.rs"]
mod datapath;
#[path = "../kernel/tests/lanes.rs"]
mod lanes;
#[path = "../kernel/tests/mred.rs"]
mod mred;
#[path = "../kernel/tests/overhear.rs"]
mod overhear;
#[path = "../kernel/tests/wgpd.rs"]
mod wgpd;
