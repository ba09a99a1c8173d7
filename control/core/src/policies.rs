//! The policies. None uses another, and `agent/list.rs` says what each must offer.

pub mod auto;
pub mod capest;
pub mod ee;
pub mod ezflow;
pub mod mred;
pub mod observe;
pub mod wgpd;
