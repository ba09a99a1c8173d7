//! The way from the servers to the event loop.

use meshpace_core::status::Status;
use tokio::sync::{mpsc, oneshot};

/// Lets the status and metrics servers ask the loop for a snapshot.
#[derive(Clone)]
pub struct StatusSource(pub mpsc::Sender<oneshot::Sender<Status>>);

impl StatusSource {
    /// `None` while the daemon shuts down.
    pub async fn get(&self) -> Option<Status> {
        let (reply, answer) = oneshot::channel();
        self.0.send(reply).await.ok()?;
        answer.await.ok()
    }
}
