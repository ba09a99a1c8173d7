//! Sets up, builds, tests and demonstrates meshpace.

fn main() {}
