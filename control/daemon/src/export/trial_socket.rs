//! The Unix socket behind `meshpace trial`. A client writes one request as JSON, and reads the answer.

use std::{
    fs::{self, Permissions},
    io,
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Error, Result};
use meshpace_core::trial::{TrialReport, TrialRequest};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
    sync::{mpsc, oneshot},
    time,
};

use crate::system::run_dir;

const PATIENCE: Duration = Duration::from_secs(2);
const MAX_REQUEST_BYTES: u64 = 64 * 1024;

pub type Answer = Result<TrialReport, String>;
/// An interface, a request for it, and the way back.
pub type Call = (String, TrialRequest, oneshot::Sender<Answer>);

fn path() -> PathBuf {
    run_dir().join("trial.sock")
}

/// Removes the socket when dropped.
pub struct TrialSocket;

impl TrialSocket {
    /// The caller must hold the run folder.
    pub fn serve(calls: mpsc::Sender<Call>) -> Result<Self> {
        // Left by a crash, if it is there.
        let _ = fs::remove_file(path());
        let listener = UnixListener::bind(path())?;
        fs::set_permissions(path(), Permissions::from_mode(0o600))?;
        tokio::spawn(async move {
            loop {
                match listener.accept().await {
                    // A client that is slow or wrong loses only its own answer.
                    Ok((stream, _)) => drop(time::timeout(PATIENCE, answer(stream, &calls)).await),
                    Err(_) => time::sleep(PATIENCE).await,
                }
            }
        });
        Ok(Self)
    }
}

impl Drop for TrialSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(path());
    }
}

async fn answer(mut stream: UnixStream, calls: &mpsc::Sender<Call>) -> Option<()> {
    // The file's mode is set only after it exists.
    let user = stream.peer_cred().ok()?.uid();
    (user == 0 || user == rustix::process::geteuid().as_raw()).then_some(())?;
    let mut text = String::new();
    (&mut stream)
        .take(MAX_REQUEST_BYTES)
        .read_to_string(&mut text)
        .await
        .ok()?;
    let (interface, request) = serde_json::from_str(&text).ok()?;
    let (reply, answer) = oneshot::channel();
    calls.send((interface, request, reply)).await.ok()?;
    stream
        .write_all(serde_json::to_string(&answer.await.ok()?).ok()?.as_bytes())
        .await
        .ok()
}

/// Hands a request to the running daemon.
pub async fn call(interface: &str, request: &TrialRequest) -> Result<TrialReport> {
    let mut stream = UnixStream::connect(path()).await.map_err(|error| {
        let advice = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                "a trial switches the mesh on and off: run it as root"
            }
            _ => "no daemon takes the trial: it has stopped, or is older and needs a restart",
        };
        Error::new(error).context(advice)
    })?;
    let mut text = String::new();
    let exchange = async {
        stream
            .write_all(serde_json::to_string(&(interface, request))?.as_bytes())
            .await?;
        stream.shutdown().await?;
        stream.read_to_string(&mut text).await
    };
    // An answer that is late or cut does not parse.
    let _ = time::timeout(PATIENCE, exchange).await;
    let answer: Answer = serde_json::from_str(&text)
        .context("the daemon does not answer, so the trial has ended")?;
    answer.map_err(Error::msg)
}
