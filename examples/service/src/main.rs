//! Keeps "what reaches what" live over HTTP. Start it with `cargo run --release -p lamvee-service [ADDRESS [STATE]]`.
//! With a state folder, the links outlive the process.
//!
//! | request | |
//! |---|---|
//! | `POST /links` | `{"insert": [["a", "b"]], "remove": [["b", "c"]]}`, as one commit |
//! | `GET /reaches` | the pairs now |
//! | `GET /reaches/NAME` | what one name reaches |
//! | `GET /events` | server-sent events: the pairs now as a `snapshot` event, and then each commit's changes |

use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{StatusCode, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use lamvee::{Engine, EngineBuilder, Error, Limits, Program, Query, Subscription, Value};
use serde::Deserialize;
use serde_json::json;
use std::convert::Infallible;
use std::time::Duration;

const OUTPUT: &str = "reaches";
const MAX_BODY_BYTES: usize = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Edit {
    insert: Vec<(String, String)>,
    remove: Vec<(String, String)>,
}

/// The request has been checked by then, so an error of the engine's means a limit or a failed disk.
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

/// Requests that overlap do not mix, and a client that hangs up does not stop its commit half way.
async fn edit(State(engine): State<Engine>, Json(edit): Json<Edit>) -> Result<impl IntoResponse, Unavailable> {
    let mut transaction = engine.transaction();
    transaction.remove("link", edit.remove)?;
    transaction.insert("link", edit.insert)?;
    Ok(Json(json!({"commit": transaction.commit_async().await?.number})))
}

/// The name is a value, so no text of the client's is ever compiled.
async fn reached(State(engine): State<Engine>, Path(name): Path<String>) -> Result<impl IntoResponse, Unavailable> {
    let limits = Limits::default().time(Duration::from_secs(1));
    let query = Query::new("{ to | (name, to) in reaches }").with("name", name).limits(limits);
    let answer = engine.query_async(query).await?;
    Ok(Json(json!({"reaches": answer.value.to::<Vec<String>>(), "as_of": answer.as_of})))
}

async fn reaches(State(engine): State<Engine>) -> Result<impl IntoResponse, Unavailable> {
    let snapshot = engine.snapshot_async(OUTPUT).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], snapshot.json().to_string()))
}

/// A client that reads too slowly gets an event with an `error`, and the stream ends. It then connects again.
async fn events(State(engine): State<Engine>) -> Result<impl IntoResponse, Unavailable> {
    let subscription: Subscription<Value> = engine.subscribe_async(OUTPUT).await?;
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
    let builder = Program::compile(include_str!("reach.lv"))?.engine().retractable().limits(limits);
    let engine = std::env::args_os().nth(2).into_iter().fold(builder, EngineBuilder::state).start_async().await?;
    engine.commit_async().await?;

    let router = Router::new()
        .route("/links", post(edit))
        .route("/reaches", get(reaches))
        .route("/reaches/{name}", get(reached))
        .route("/events", get(events))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(engine);
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:8080".to_owned());
    let listener = tokio::net::TcpListener::bind(&address).await.map_err(|why| format!("{address}: {why}"))?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, router).await?)
}
