//! The first process of a router's guest: it tests the daemon on a mesh of two hwsim radios, and
//! then runs the kernel tests.

mod daemon;
mod network;
mod system;
mod traffic;

use std::{
    panic,
    process::{self, Command},
};

fn main() {
    assert_eq!(process::id(), 1, "run `cargo xtask router`");
    panic::set_hook(Box::new(|failure| {
        println!("{failure}");
        system::reboot();
    }));
    system::prepare();
    daemon::test();
    let mut tests = Command::new("/kernel");
    let status = tests.args(["--include-ignored", "--color=never"]).status();
    assert!(status.expect("the kernel tests").success());
    println!("router: all passed");
    system::reboot();
}
