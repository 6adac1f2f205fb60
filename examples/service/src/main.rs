//! Keeps "what reaches what" live over HTTP. Start it with `cargo run --release -p lamvee-service [ADDRESS]`.
//!
//! | request | |
//! |---|---|
//! | `POST /links` | `{"insert": [["a", "b"]], "remove": [["b", "c"]]}`, as one commit |
//! | `GET /reaches` | the pairs now |
//! | `GET /events` | server-sent events: the pairs now as a `snapshot` event, and then each commit's changes |

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use lamvee::{Engine, Error, Limits, Program, Subscription, Value};
use serde::Deserialize;
use serde_json::json;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Mutex;

const OUTPUT: &str = "reaches";
const MAX_BODY_BYTES: usize = 1 << 20;

#[derive(Clone)]
struct Service {
    engine: Engine,
    /// A commit takes all the rows that are waiting, so a request holds this from its first row to its commit.
    writer: Arc<Mutex<()>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Edit {
    insert: Vec<(String, String)>,
    remove: Vec<(String, String)>,
}

/// The request has been checked by then, so an error of the engine's means that a limit has stopped it.
struct Unavailable(Error);

impl From<Error> for Unavailable {
    fn from(error: Error) -> Self {
        Unavailable(error)
    }
}

impl IntoResponse for Unavailable {
    fn into_response(self) -> Response {
        (StatusCode::SERVICE_UNAVAILABLE, Json(json!({"error": self.0.to_string()}))).into_response()
    }
}

async fn edit(State(service): State<Service>, Json(edit): Json<Edit>) -> Result<impl IntoResponse, Unavailable> {
    let writer = service.writer.lock_owned().await;
    service.engine.remove("link", edit.remove)?;
    service.engine.insert("link", edit.insert)?;
    // The task keeps the lock until the commit is done, even if the client hangs up.
    let commit = service.engine.commit_async();
    let done = tokio::spawn(async move { (commit.await, drop(writer)).0 });
    let commit = done.await.unwrap_or(Err(Error::Stopped))?;
    Ok(Json(json!({"commit": commit.number})))
}

async fn reaches(State(service): State<Service>) -> Result<impl IntoResponse, Unavailable> {
    let snapshot = service.engine.snapshot_async(OUTPUT).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], snapshot.json().to_string()))
}

/// A client that reads too slowly gets an event with an `error`, and the stream ends. It then connects again.
async fn events(State(service): State<Service>) -> Result<impl IntoResponse, Unavailable> {
    let subscription: Subscription<Value> = service.engine.subscribe_async(OUTPUT).await?;
    let events = futures_util::stream::unfold(subscription, |subscription| async {
        let changes = subscription.recv_async().await?;
        let event = if changes.is_snapshot() { Event::default().event("snapshot") } else { Event::default() };
        let event = event.data(changes.json_lines(OUTPUT).to_string().trim_end());
        Some((Ok::<Event, Infallible>(event), subscription))
    });
    Ok(Sse::new(events).keep_alive(KeepAlive::default()))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let limits = Limits::default().time(Duration::from_secs(60));
    let engine = Program::compile(include_str!("reach.lv"))?.engine().retractable().limits(limits).start()?;
    engine.commit_async().await?;

    let router = Router::new()
        .route("/links", post(edit))
        .route("/reaches", get(reaches))
        .route("/events", get(events))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(Service { engine, writer: Arc::default() });
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:8080".to_owned());
    let listener = tokio::net::TcpListener::bind(&address).await.map_err(|why| format!("{address}: {why}"))?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, router).await?)
}
