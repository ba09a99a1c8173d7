//! The Unix socket behind `meshpace status`. A client connects and reads JSON to the end.

use std::{
    fs::{self, File, Permissions},
    io::{self, Read},
    os::unix::{fs::PermissionsExt, net::UnixStream},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use meshpace_core::status::Status;
use tokio::{io::AsyncWriteExt, net::UnixListener, time};

use super::source::StatusSource;
use crate::system::run_dir;

const PATIENCE: Duration = Duration::from_secs(3);

fn path() -> PathBuf {
    run_dir().join("status.sock")
}

/// Holds the run directory, and removes the socket when dropped.
pub struct StatusSocket {
    _lock: File,
}

impl StatusSocket {
    pub fn serve(source: StatusSource) -> Result<Self> {
        let dir = run_dir();
        let cannot_write = |error: io::Error| {
            let fix = match error.kind() {
                io::ErrorKind::ReadOnlyFilesystem => "it is read-only, so mount a tmpfs there",
                io::ErrorKind::PermissionDenied => "run as root",
                _ => "make it a folder with room and a short path",
            };
            anyhow!(
                "cannot use the run folder {} ({error}): {fix}, or set MESHPACE_RUN_DIR to a folder that can be written",
                dir.display()
            )
        };
        let lock = fs::create_dir_all(&dir)
            .and_then(|()| File::create(dir.join("lock")))
            .map_err(cannot_write)?;
        lock.try_lock().map_err(|_| {
            anyhow!(
                "another meshpace is running (it holds {}): stop it first; one daemon can run several interfaces",
                dir.display()
            )
        })?;
        // Left by a crash, if it is there.
        let _ = fs::remove_file(path());
        let listener = UnixListener::bind(path()).map_err(cannot_write)?;
        // It tells what /metrics tells, and takes no commands.
        fs::set_permissions(path(), Permissions::from_mode(0o666))?;
        tokio::spawn(async move {
            loop {
                let Ok((mut stream, _)) = listener.accept().await else {
                    time::sleep(PATIENCE).await;
                    continue;
                };
                let Some(Ok(json)) = source.get().await.as_ref().map(serde_json::to_string) else {
                    return;
                };
                // A client that does not read loses only its own answer.
                let _ =
                    time::timeout(PATIENCE / 3, stream.write_all((json + "\n").as_bytes())).await;
            }
        });
        Ok(Self { _lock: lock })
    }
}

impl Drop for StatusSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(path());
    }
}

/// The running daemon's status.
pub fn read() -> Result<Status> {
    serde_json::from_str(&query()?)
        .context("the daemon's answer cannot be read: restart it, as it may be of another version")
}

/// The same, as JSON.
pub fn query() -> Result<String> {
    let mut stream = UnixStream::connect(path()).with_context(|| {
        format!(
            "no daemon answers at {}: start one with `meshpace run IFACE`",
            path().display()
        )
    })?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut text = String::new();
    stream
        .read_to_string(&mut text)
        .context("the daemon does not answer: it may be stopped, so restart it")?;
    Ok(text)
}
