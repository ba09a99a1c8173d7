//! The command line.

use std::{
    fs::OpenOptions,
    io::{self, Write},
    net::SocketAddr,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result, anyhow};
use clap::{Args, Parser, Subcommand};
use meshpace_core::{Keys, Policy};

use crate::{config, daemon, logger, render, status_socket};

/// Makes a Linux Wi-Fi mesh fair and quick without being told its capacity.
#[derive(Parser)]
#[command(name = "meshpace", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Pace an interface until stopped, then put it back as it was
    Run(RunArgs),
    /// Show the running daemon's flows, limits and warnings
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Make a key for the whole mesh
    Keygen {
        /// Write it to this new file, which only its owner can read, instead of printing it
        file: Option<PathBuf>,
    },
}

#[derive(Args)]
struct RunArgs {
    /// The mesh interface, such as mesh0
    iface: String,
    /// This node joins the mesh to the outside
    #[arg(long)]
    gateway: bool,
    /// The controller [default: auto]
    #[arg(long, value_name = "P")]
    policy: Option<Policy>,
    /// The mesh's key, from `meshpace keygen`
    #[arg(long, value_name = "F")]
    key_file: Option<PathBuf>,
    /// A TOML file of settings; flags win over it
    #[arg(long, value_name = "F")]
    config: Option<PathBuf>,
    /// Where to serve /metrics [default: 127.0.0.1:9468]
    #[arg(long, value_name = "ADDR")]
    metrics: Option<SocketAddr>,
    /// Measure and show what would be limited, and touch no packet
    #[arg(long)]
    observe: bool,
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    logger::install();
    let result = match Cli::parse().command {
        Command::Run(args) => run(args),
        Command::Status { json } => status(json),
        Command::Keygen { file } => keygen(file.as_deref()),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::error!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: RunArgs) -> Result<()> {
    let mut settings = args
        .config
        .as_deref()
        .map(config::read_settings)
        .transpose()?
        .unwrap_or_default();
    settings.gateway |= args.gateway;
    settings.observe |= args.observe;
    settings.policy = args.policy.unwrap_or(settings.policy);
    settings.key_file = args.key_file.or(settings.key_file);
    let keys = settings
        .key_file
        .as_deref()
        .map(config::read_keys)
        .transpose()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(daemon::run(&args.iface, settings, keys, args.metrics))
}

fn status(json: bool) -> Result<()> {
    let text = status_socket::query()?;
    if json {
        return print(&text);
    }
    let status = serde_json::from_str(&text).context(
        "the daemon's answer cannot be read: restart it, as it may be of another version",
    )?;
    print(&render::status(&status))
}

fn keygen(file: Option<&Path>) -> Result<()> {
    let mut key = [0; Keys::KEY_BYTES];
    getrandom::fill(&mut key)
        .map_err(|error| anyhow!("the kernel gave no random bytes: {error}"))?;
    let line = key.map(|byte| format!("{byte:02x}")).concat() + "\n";
    let Some(path) = file else {
        return print(&line);
    };
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    created
        .and_then(|mut file| file.write_all(line.as_bytes()))
        .with_context(|| {
            format!(
                "cannot create {}: name a new file in a folder you can write",
                path.display()
            )
        })
}

/// A reader that leaves early, as `head` does, is no error.
fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
