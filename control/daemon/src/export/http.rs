//! Serves `GET /metrics`, one request a connection.

use std::{
    fmt, io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, bail};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    task::JoinHandle,
    time,
};

use super::{metrics::render, source::StatusSource};

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9468);
const MAX_CLIENTS: usize = 8;
const MAX_REQUEST_BYTES: usize = 4096;
/// A client gets this long for its request and our answer together.
const DEADLINE: Duration = Duration::from_secs(5);

/// Where metrics are served, if anywhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint(Option<SocketAddr>);

impl Endpoint {
    /// Why it cannot be listened on at present.
    pub fn refusal(self) -> Option<String> {
        let address = self.0?;
        Some(cannot_serve(
            address,
            &std::net::TcpListener::bind(address).err()?,
        ))
    }
}

fn cannot_serve(address: SocketAddr, error: &io::Error) -> String {
    format!("cannot serve metrics on {address} ({error})")
}

impl Default for Endpoint {
    fn default() -> Self {
        Self(Some(DEFAULT_ADDRESS))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("off"),
        }
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().replace("localhost:", "127.0.0.1:").parse() {
            Ok(address) => Ok(Self(Some(address))),
            Err(_) if text.trim() == "off" => Ok(Self(None)),
            Err(_) => Err(format!(
                "for metrics write an IP address and a port, such as \"{DEFAULT_ADDRESS}\" or \"[::]:9468\", or \"off\""
            )),
        }
    }
}

pub struct Server {
    source: StatusSource,
    serving: Option<(SocketAddr, JoinHandle<()>)>,
    /// Why the default address is not served.
    pub refusal: Option<String>,
}

impl Server {
    pub fn new(source: StatusSource) -> Self {
        Self {
            source,
            serving: None,
            refusal: None,
        }
    }

    /// Moves the server. Only an address that was asked for is worth failing over, and then
    /// the old one stays.
    pub async fn listen(&mut self, wanted: Option<Endpoint>) -> Result<()> {
        let address = wanted.unwrap_or_default().0;
        let old = self.serving.as_ref().map(|(address, _)| *address);
        if address == old {
            self.refusal = None;
            return Ok(());
        }
        match self.move_to(address).await {
            Err(refusal) if wanted.is_some() => {
                self.refusal = self.move_to(old).await.err().or(self.refusal.take());
                bail!("{refusal}: choose another address with --metrics");
            }
            outcome => self.refusal = outcome.err(),
        }
        Ok(())
    }

    /// Closes the old socket first, as the new address may overlap it.
    async fn move_to(&mut self, address: Option<SocketAddr>) -> Result<(), String> {
        if let Some((_, task)) = self.serving.take() {
            task.abort();
            let _cancelled = task.await;
        }
        if let Some(address) = address {
            let listener = TcpListener::bind(address).await;
            let listener = listener.map_err(|error| cannot_serve(address, &error))?;
            self.serving = Some((address, tokio::spawn(accept(listener, self.source.clone()))));
        }
        Ok(())
    }
}

async fn accept(listener: TcpListener, source: StatusSource) {
    let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let Ok(seat) = seats.clone().try_acquire_owned() else {
            continue;
        };
        let source = source.clone();
        tokio::spawn(async move {
            // A client that is slow or gone loses only its own answer.
            let _ = time::timeout(DEADLINE, answer(stream, source)).await;
            drop(seat);
        });
    }
}

async fn answer(mut stream: TcpStream, source: StatusSource) -> io::Result<()> {
    let (status, body) = match read_request(&mut stream).await? {
        Err(refusal) => (refusal, "GET /metrics is all there is.\n".into()),
        Ok(()) => match source.get().await.as_ref().map(render) {
            Some(Ok(text)) => ("200 OK", text),
            _ => ("503 Service Unavailable", String::new()),
        },
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes()).await
}

/// The inner error is the HTTP status to refuse with.
async fn read_request(stream: &mut TcpStream) -> io::Result<Result<(), &'static str>> {
    let mut buffer = vec![0; MAX_REQUEST_BYTES];
    let mut length = 0;
    while length < buffer.len() {
        match stream.read(&mut buffer[length..]).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => length += read,
        }
        let mut headers = [httparse::EMPTY_HEADER; 48];
        let mut request = httparse::Request::new(&mut headers);
        return Ok(match request.parse(&buffer[..length]) {
            Ok(httparse::Status::Partial) => continue,
            Err(_) => Err("400 Bad Request"),
            Ok(_) if request.path.and_then(|path| path.split('?').next()) != Some("/metrics") => {
                Err("404 Not Found")
            }
            Ok(_) if request.method != Some("GET") => Err("405 Method Not Allowed"),
            Ok(_) => Ok(()),
        });
    }
    Ok(Err("431 Request Header Fields Too Large"))
}
