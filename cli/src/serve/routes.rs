//! What each path does.

use super::{PATIENCE, Permit, Server, events};
use crate::protocol::{self, Refusal, Request, failed, quoted};
use http_body_util::channel::Channel;
use http_body_util::{BodyExt, Either, Full};
use hyper::body::{Body as _, Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};
use lamvee::Error;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Instant, SystemTime};

pub type Response = hyper::Response<Either<Full<Bytes>, Channel<Bytes>>>;

/// One that ends in `/` goes on with the name of an output.
const ROUTES: [(&str, Method); 8] = [
    ("/transaction", Method::POST),
    ("/query", Method::POST),
    ("/why", Method::POST),
    ("/backup", Method::POST),
    ("/outputs/", Method::GET),
    ("/events/", Method::GET),
    ("/health", Method::GET),
    ("/metrics", Method::GET),
];
const JSON: &str = "application/json";

pub struct Refused {
    pub status: StatusCode,
    pub json: String,
}

impl Refused {
    pub fn new(status: StatusCode, message: impl AsRef<str>) -> Refused {
        Refused { status, json: format!(r#"{{"error": {}}}"#, quoted(message.as_ref())) }
    }

    pub fn busy(message: &str) -> Refused {
        Refused::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    /// Of an error in reading the engine.
    pub fn of(error: Error) -> Refused {
        let status = match error {
            Error::UnknownOutput(_) => StatusCode::NOT_FOUND,
            Error::Top { .. } => StatusCode::CONFLICT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Refused::new(status, failed(&error))
    }
}

pub fn response(status: StatusCode, kind: &'static str, body: Either<Full<Bytes>, Channel<Bytes>>) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let mut headers = vec![
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    headers.extend((status == StatusCode::SERVICE_UNAVAILABLE).then_some((header::RETRY_AFTER, "1")));
    headers.extend((status == StatusCode::UNAUTHORIZED).then_some((header::WWW_AUTHENTICATE, "Bearer")));
    response.headers_mut().extend(headers.into_iter().map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn whole(status: StatusCode, kind: &'static str, text: String) -> Response {
    response(status, kind, Either::Left(Full::from(text + "\n")))
}

/// Runs what may block on another thread.
pub async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refused> + Send + 'static,
) -> Result<T, Refused> {
    let panicked = |_| Err(Refused::new(StatusCode::INTERNAL_SERVER_ERROR, "a thread has panicked"));
    tokio::task::spawn_blocking(work).await.unwrap_or_else(panicked)
}

pub async fn respond(server: Arc<Server>, request: hyper::Request<Incoming>) -> Response {
    let (start, path) = (Instant::now(), request.uri().path());
    let route = ROUTES.iter().find(|(own, _)| if own.ends_with('/') { path.starts_with(own) } else { path == *own });
    let response = follow(Arc::clone(&server), route, request).await;
    let response = response.unwrap_or_else(|Refused { status, json }| whole(status, JSON, json));
    server.metrics.count(
        route.map_or("none", |(own, _)| own.trim_matches('/')),
        response.status().as_u16(),
        start.elapsed(),
    );
    response
}

async fn follow(
    server: Arc<Server>,
    route: Option<&(&'static str, Method)>,
    request: hyper::Request<Incoming>,
) -> Result<Response, Refused> {
    server.access.check(request.headers(), request.uri().path() == "/health")?;
    let Some(&(path, ref method)) = route else {
        let known =
            ROUTES.map(|(path, method)| format!("{method} {path}{}", if path.ends_with('/') { "NAME" } else { "" }));
        return Err(Refused::new(StatusCode::NOT_FOUND, format!("expected one of {}", known.join(", "))));
    };
    if request.method() != method {
        return Err(Refused::new(StatusCode::METHOD_NOT_ALLOWED, format!("{path} takes only {method}")));
    }
    let name =
        percent_encoding::percent_decode_str(&request.uri().path()[path.len()..]).decode_utf8_lossy().into_owned();
    let json = match path {
        "/metrics" => return Ok(whole(StatusCode::OK, "text/plain; version=0.0.4", super::metrics::text(&server))),
        "/events/" => return events::subscribe(server, name).await,
        "/health" => {
            format!(r#"{{"status": "{}"}}"#, if server.writer.last.is_top.load(Relaxed) { "top" } else { "ok" })
        }
        "/outputs/" => {
            let permit = server.room_for_query()?;
            aside(move || {
                (server.engine.snapshot(&name).map(|own| own.json().to_string()).map_err(Refused::of), permit).0
            })
            .await?
        }
        "/backup" => {
            let permit = server.room_for_query()?;
            aside(move || (server.back_up(), permit).0).await?
        }
        _ => {
            let late =
                |_| Err(Refused::new(StatusCode::REQUEST_TIMEOUT, format!("the body took more than {PATIENCE:?}")));
            let (body, room) =
                tokio::time::timeout(PATIENCE, server.body(request.into_body())).await.unwrap_or_else(late)?;
            let permit = (path != "/transaction").then(|| server.room_for_query()).transpose()?;
            aside(move || (server.handle(path, &body), room, permit).0).await?
        }
    };
    Ok(whole(StatusCode::OK, JSON, json))
}

impl Server {
    fn room_for_query(&self) -> Result<Permit, Refused> {
        self.queries.take(1).ok_or_else(|| Refused::busy("too many queries are at work (--max-queries)"))
    }

    /// It comes with the room that it takes.
    async fn body(&self, mut body: Incoming) -> Result<(Vec<u8>, Permit), Refused> {
        let take = |bytes| self.bodies.take(bytes).ok_or_else(|| Refused::busy("too many large bodies are in hand"));
        let (mut bytes, mut room) = (Vec::new(), take(0)?);
        loop {
            if body.size_hint().lower().saturating_add(bytes.len() as u64) > self.max_body {
                let message = format!("the body has more than {} bytes (--max-body)", self.max_body);
                return Err(Refused::new(StatusCode::PAYLOAD_TOO_LARGE, message));
            }
            let Some(frame) = body.frame().await else { return Ok((bytes, room)) };
            let frame =
                frame.map_err(|why| Refused::new(StatusCode::BAD_REQUEST, format!("cannot read the body: {why}")))?;
            if let Some(data) = frame.data_ref() {
                room.merge(take(data.len())?);
                bytes.extend_from_slice(data);
            }
        }
    }

    fn handle(&self, path: &str, body: &[u8]) -> Result<String, Refused> {
        let (request, id) = Request::parse(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii());
        let refused = |refusal: Refusal| {
            let status = if refusal.is_absence() { StatusCode::NOT_FOUND } else { StatusCode::BAD_REQUEST };
            Refused { status, json: refusal.json(&id) }
        };
        let wrong = |message: String| refused(message.into());
        let commit = |edits: &[_]| self.writer.commit(protocol::stage_all(&self.engine, edits).map_err(wrong)?);
        match (path, request.map_err(wrong)?) {
            ("/transaction", Request::Edit(edit)) => commit(&[edit]),
            ("/transaction", Request::Transaction(edits)) => commit(&edits),
            ("/query" | "/why", Request::Question(question)) if question.element.is_some() == (path == "/why") => {
                question.begin(&self.engine, self.query_limits, id.clone()).and_then(|work| work()).map_err(refused)
            }
            _ => Err(wrong(format!("{path} takes an object with the key `{}`", &path[1..]))),
        }
    }

    /// The server names the folder, so that no client can write where it likes.
    fn back_up(&self) -> Result<String, Refused> {
        let folder =
            self.backups.as_ref().ok_or_else(|| Refused::new(StatusCode::FORBIDDEN, "a backup needs --backup-dir"))?;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        protocol::backup(&self.engine, &folder.join(format!("backup-{}", now.as_micros())), "").map_err(Refused::of)
    }
}
