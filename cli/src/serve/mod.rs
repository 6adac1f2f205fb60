//! `lamvee serve`: the stream's JSON over HTTP.
//!
//! One thread moves the bytes. The engine is called only from others, so that no request holds up the rest.

mod access;
mod events;
mod metrics;
mod routes;
mod writer;

use crate::arguments::Serve;
use crate::failure::{Failure, say, warn};
use crate::protocol;
use access::Access;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use lamvee::{Engine, Limit, Limits};
use std::convert::Infallible;
use std::io::Write;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Semaphore, watch};
use tokio_io_timeout::TimeoutStream;

/// How long a client may take over a head or a body, stay idle, or leave a response unread.
const PATIENCE: Duration = Duration::from_secs(30);
/// How long the last responses may take, once the last commit is done.
const FAREWELL: Duration = Duration::from_secs(2);
/// The bodies in hand may together be so many times the largest.
const BODIES_IN_HAND: u64 = 4;
const MAX_HEAD_BYTES: usize = 1 << 16;
const CROWDED: &str = "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncontent-type: application/json\r\n\r\n\
    {\"error\": \"there are too many connections (--max-connections)\"}\n";

struct Server {
    engine: Engine,
    access: Access,
    writer: writer::Writer,
    metrics: metrics::Metrics,
    backups: Option<PathBuf>,
    query_limits: Limits,
    max_body: u64,
    connections: Room,
    subscribers: Room,
    queries: Room,
    /// In bytes.
    bodies: Room,
    /// Turns true when the server is to end.
    ending: watch::Sender<bool>,
}

/// Something that is limited, and refused at once when it has run out.
struct Room {
    free: Arc<Semaphore>,
    size: usize,
}

type Permit = tokio::sync::OwnedSemaphorePermit;

impl Room {
    fn new(size: impl TryInto<usize>) -> Room {
        let size = size.try_into().unwrap_or(usize::MAX).min(Semaphore::MAX_PERMITS);
        Room { free: Arc::new(Semaphore::new(size)), size }
    }

    fn take(&self, amount: usize) -> Option<Permit> {
        Arc::clone(&self.free).try_acquire_many_owned(amount.try_into().ok()?).ok()
    }

    fn taken(&self) -> usize {
        self.size - self.free.available_permits()
    }
}

pub fn serve(arguments: &Serve) -> Result<(), Failure> {
    let cannot_listen = |why| Failure::Input(format!("cannot listen on {}: {why}", arguments.listen));
    let addresses: Vec<SocketAddr> = arguments.listen.to_socket_addrs().map_err(cannot_listen)?.collect();
    let access = Access::new(arguments.token_file.as_deref(), &addresses)?;
    let listener = TcpListener::bind(&addresses[..]).map_err(cannot_listen)?;

    let ending = watch::Sender::new(false);
    let signal = ending.clone();
    crate::supervise::on_interrupt(move || {
        // Before it serves, and at a second signal, it ends at once. That loses no commit that has been acknowledged.
        if signal.receiver_count() == 0 || signal.send_replace(true) {
            std::process::exit(Failure::Stopped(Limit::Cancelled).report());
        }
    });
    let engine = protocol::start(&arguments.stream, |builder| builder.retractable().strict())?;
    let is_top = match engine.commit() {
        Err(error) if !protocol::is_mendable(&error) => return Err(error.into()),
        first => first.inspect_err(|top| say(format_args!("warning: {}", protocol::failed(top)))).is_err(),
    };
    warn(&engine.take_warnings());

    let cannot_start = |why| Failure::Input(format!("cannot start the server: {why}"));
    let (writer, writing) = writer::start(engine.clone(), is_top, ending.clone()).map_err(cannot_start)?;
    let server = Arc::new(Server {
        engine,
        access,
        writer,
        metrics: metrics::Metrics::default(),
        backups: arguments.backup_dir.clone(),
        query_limits: arguments.query_timeout.into_iter().fold(Limits::default(), Limits::time),
        max_body: arguments.max_body,
        connections: Room::new(arguments.max_connections),
        subscribers: Room::new(arguments.max_connections.div_ceil(2)),
        queries: Room::new(arguments.max_queries),
        bodies: Room::new(arguments.max_body.saturating_mul(BODIES_IN_HAND)),
        ending,
    });
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime =
        runtime.enable_all().max_blocking_threads(arguments.max_connections.into()).build().map_err(cannot_start)?;
    let outcome = runtime.block_on(async {
        // It is kept to the end, so that the first signal is never taken for a second.
        let mut ending = server.ending.subscribe();
        let connections = accept(&server, listener, &mut ending).await.map_err(cannot_listen)?;
        server.writer.close();
        let outcome =
            writing.await.unwrap_or_else(|_| Err(lamvee::Error::Internal("a thread has panicked".to_owned())));
        let _ = tokio::time::timeout(FAREWELL, connections.shutdown()).await;
        Ok(outcome?)
    });
    // A query that is still at work is not waited for.
    runtime.shutdown_background();
    std::mem::forget(server);
    outcome
}

/// Takes connections until the server is to end.
async fn accept(
    server: &Arc<Server>,
    listener: TcpListener,
    ending: &mut watch::Receiver<bool>,
) -> std::io::Result<GracefulShutdown> {
    listener.set_nonblocking(true)?;
    let (listener, connections) = (tokio::net::TcpListener::from_std(listener)?, GracefulShutdown::new());
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_header_size(MAX_HEAD_BYTES);
    say(format_args!("listening on http://{}", listener.local_addr()?));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = ending.wait_for(|&ends| ends) => return Ok(connections),
        };
        let Ok((socket, _)) = accepted else {
            // Most likely no file can be opened, until a connection ends.
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        let Some(permit) = server.connections.take(1) else {
            server.metrics.count("none", 503, Duration::ZERO);
            let _ = socket.into_std().and_then(|mut socket| socket.write_all(CROWDED.as_bytes()));
            continue;
        };
        let _ = socket.set_nodelay(true);
        let (mut socket, server) = (TimeoutStream::new(socket), Arc::clone(server));
        socket.set_write_timeout(Some(PATIENCE));
        let service = hyper::service::service_fn(move |request| {
            let server = Arc::clone(&server);
            async move { Ok::<_, Infallible>(routes::respond(server, request).await) }
        });
        let connection = connections.watch(http.serve_connection(TokioIo::new(Box::pin(socket)), service));
        tokio::spawn(async move { drop((connection.await, permit)) });
    }
}
