//! TCP as Linux does it by default, in whole segments and without I/O.

mod congestion;
mod receiver;
mod rtt;
mod scoreboard;
mod sender;

pub use receiver::Receiver;
pub use sender::Sender;
