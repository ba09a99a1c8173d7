//! The real binary over veth and hwsim, under traffic. The tests load and unload kernel
//! modules, so they need a guest of their own with one processor.

mod churn;
mod doctor;
mod lifecycle;
mod messages;
mod neighbours;
mod openwrt;
mod radios;
mod released_notes;
mod reload;
mod routing;
mod truth;
