//! Serves `GET /metrics`, one request a connection.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    time,
};

use crate::daemon::StatusSource;

const DEFAULT_ADDRESS: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 9468);
const MAX_CLIENTS: usize = 8;
const MAX_REQUEST_BYTES: usize = 4096;
/// A client gets this long for its request and our answer together.
const DEADLINE: Duration = Duration::from_secs(5);

/// Starts the server. Only an address that was asked for is worth failing over.
pub async fn serve(address: Option<SocketAddr>, source: StatusSource) -> Result<()> {
    let chosen = address.unwrap_or(DEFAULT_ADDRESS.into());
    let bound = TcpListener::bind(chosen).await;
    match bound.with_context(|| {
        format!("cannot serve metrics on {chosen}: choose another address with --metrics")
    }) {
        Ok(listener) => drop(tokio::spawn(accept(listener, source))),
        Err(error) if address.is_none() => log::warn!("{error:#}"),
        Err(error) => return Err(error),
    }
    Ok(())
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
        Ok(()) => match source.get().await.as_ref().map(super::render) {
            Some(Ok(text)) => ("200 OK", text),
            _ => ("503 Service Unavailable", String::new()),
        },
    };
    let content_type = prometheus::TEXT_FORMAT;
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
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
