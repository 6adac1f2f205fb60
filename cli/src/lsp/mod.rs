//! `lamvee lsp`: a language server for `.lv` and `.dl`. It never runs a program, and opens no library.

mod document;
mod text;

use crate::arguments::Tuning;
use crate::failure::Failure;
use document::{Document, without_nulls};
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

struct Server<'a> {
    connection: Connection,
    tuning: &'a Tuning,
    documents: BTreeMap<String, Document>,
    /// The documents whose diagnostics are out of date.
    stale: BTreeSet<String>,
}

fn broken(why: impl std::fmt::Display) -> Failure {
    Failure::Input(format!("the connection to the editor is broken: {why}"))
}

pub fn serve(tuning: &Tuning) -> Result<(), Failure> {
    let (connection, threads) = Connection::stdio();
    let capabilities = json!({
        "textDocumentSync": {"openClose": true, "change": 1, "save": true},
        "hoverProvider": true,
        "definitionProvider": true,
        "completionProvider": {"triggerCharacters": [".", "'"]},
        "documentSymbolProvider": true,
    });
    let (id, _) = connection.initialize_start().map_err(broken)?;
    let about = json!({"name": "lamvee", "version": env!("CARGO_PKG_VERSION")});
    connection.initialize_finish(id, json!({"capabilities": capabilities, "serverInfo": about})).map_err(broken)?;
    Server { connection, tuning, documents: BTreeMap::new(), stale: BTreeSet::new() }.run()?;
    threads.join().map_err(broken)
}

impl Server<'_> {
    fn run(mut self) -> Result<(), Failure> {
        while let Ok(message) = self.connection.receiver.recv() {
            match message {
                Message::Request(request) => {
                    self.publish()?;
                    if self.connection.handle_shutdown(&request).map_err(broken)? {
                        return Ok(());
                    }
                    self.connection.sender.send(self.answer(request).into()).map_err(broken)?;
                }
                Message::Notification(own) if own.method == "exit" => {
                    return Err(broken("`exit` has come before `shutdown`"));
                }
                Message::Notification(own) => self.notice(own),
                Message::Response(_) => {}
            }
            if self.connection.receiver.is_empty() {
                self.publish()?;
            }
        }
        Ok(())
    }

    fn notice(&mut self, Notification { method, params }: Notification) {
        let about = &params["textDocument"];
        let Some(uri) = about["uri"].as_str() else { return };
        match method.as_str() {
            "textDocument/didOpen" => {
                let document = Document::new(uri, about["text"].as_str().unwrap_or_default(), self.tuning.compiler());
                self.documents.insert(uri.to_owned(), document);
            }
            "textDocument/didChange" if let Some(document) = self.documents.get_mut(uri) => {
                params["contentChanges"].as_array().into_iter().flatten().for_each(|change| document.change(change));
            }
            "textDocument/didSave" => {
                self.documents.values_mut().for_each(Document::forget);
                return self.stale.extend(self.documents.keys().cloned());
            }
            "textDocument/didClose" => _ = self.documents.remove(uri),
            _ => return,
        }
        self.documents.get_mut(uri).into_iter().for_each(|document| document.version = about["version"].clone());
        self.stale.insert(uri.to_owned());
    }

    fn publish(&mut self) -> Result<(), Failure> {
        for uri in std::mem::take(&mut self.stale) {
            let document = self.documents.get(&uri);
            // A fault of ours must not take the editor's other features with it.
            let diagnostics = document.and_then(|own| catch_unwind(AssertUnwindSafe(|| own.diagnostics())).ok());
            let params = json!({"uri": uri, "version": document.map(|own| &own.version), "diagnostics": diagnostics.unwrap_or(json!([]))});
            let notification = Notification::new("textDocument/publishDiagnostics".to_owned(), without_nulls(params));
            self.connection.sender.send(notification.into()).map_err(broken)?;
        }
        Ok(())
    }

    fn answer(&self, Request { id, method, params }: Request) -> Response {
        let ask: fn(&Document, &Value) -> Option<Value> = match method.as_str() {
            "textDocument/hover" => Document::hover,
            "textDocument/definition" => Document::definition,
            "textDocument/completion" => |document, position| Some(document.completions(position)),
            "textDocument/documentSymbol" => |document, _| Some(document.outline()),
            _ => {
                return Response::new_err(id, ErrorCode::MethodNotFound as i32, format!("there is no method {method}"));
            }
        };
        let document = params["textDocument"]["uri"].as_str().and_then(|uri| self.documents.get(uri));
        match catch_unwind(AssertUnwindSafe(|| ask(document?, &params["position"]))) {
            Ok(result) => Response::new_ok(id, result),
            Err(_) => Response::new_err(id, ErrorCode::InternalError as i32, "a fault in Lamvee".to_owned()),
        }
    }
}
