//! An output's changes as server-sent events.

use super::routes::{Refused, Response, aside, response};
use super::{PATIENCE, Server};
use http_body_util::Either;
use http_body_util::channel::Channel;
use hyper::StatusCode;
use lamvee::{Changes, Value};
use std::sync::Arc;

pub async fn subscribe(server: Arc<Server>, output: String) -> Result<Response, Refused> {
    let permit = server
        .subscribers
        .take(1)
        .ok_or_else(|| Refused::busy("there are too many subscribers (--max-connections)"))?;
    let (engine, name) = (server.engine.clone(), output.clone());
    let subscription = aside(move || engine.subscribe::<Value>(&name).map_err(Refused::of)).await?;
    // What a slow client has not read waits in the engine, which cuts it off at its limit.
    let ((mut sender, body), mut ending) = (Channel::new(1), server.ending.subscribe());
    let relay = async move {
        // A client that connects again must know to forget what it has, even if the output is empty.
        let mut text = "event: reset\ndata: {}\n\n".to_owned();
        while sender.send_data(text.into()).await.is_ok() {
            let output = output.clone();
            text = match tokio::time::timeout(PATIENCE / 2, subscription.recv_async()).await {
                Ok(Some(changes)) => aside(move || Ok(events(&changes, &output))).await.ok()?,
                Ok(None) => break,
                // Only a write finds out that a client has gone.
                Err(_) => ":\n\n".to_owned(),
            };
        }
        Some(())
    };
    tokio::spawn(async move {
        tokio::select! { _ = relay => {}, _ = ending.wait_for(|&ends| ends) => {} }
        drop(permit);
    });
    Ok(response(StatusCode::OK, "text/event-stream", Either::Right(body)))
}

/// JSON has no raw line break, so no text of a user's can end an event.
fn events(changes: &Changes<Value>, output: &str) -> String {
    changes.json_lines(output).to_string().lines().flat_map(|line| ["data: ", line, "\n\n"]).collect()
}
