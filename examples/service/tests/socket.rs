//! Drives the real service through a loopback socket.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

struct Server(Child, String);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

impl Server {
    fn start() -> Server {
        Server::with_state(None)
    }

    fn with_state(folder: Option<&std::path::Path>) -> Server {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lamvee-service"));
        let mut server =
            Server(command.arg("127.0.0.1:0").args(folder).stdout(Stdio::piped()).spawn().unwrap(), String::new());
        let line = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        server.1 = line.strip_prefix("listening on http://").unwrap().to_owned();
        server
    }

    fn send(&self, request: &str, body: &str) -> TcpStream {
        let mut socket = TcpStream::connect(&self.1).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let headers = "Host: localhost\r\nConnection: close\r\nContent-Type: application/json";
        // The server may answer an oversized request, and hang up, before all of it is sent.
        let _ = write!(socket, "{request} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        socket
    }

    fn ask(&self, request: &str, body: &str) -> (u16, String) {
        let mut answer = Vec::new();
        let _ = self.send(request, body).read_to_end(&mut answer);
        let answer = String::from_utf8(answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.to_owned())
    }
}

#[test]
fn changes_are_pushed_as_events() {
    let server = Server::start();
    assert_eq!(server.ask("POST /links", r#"{"insert": [["a", "b"]]}"#), (200, r#"{"commit":1}"#.to_owned()));

    let lines = BufReader::new(server.send("GET /events", "")).lines();
    let mut events = lines.filter_map(|line| Some(line.unwrap().strip_prefix("data: ")?.to_owned()));
    assert_eq!(events.next().unwrap(), r#"{"commit": 1, "output": "reaches", "added": [["a", "b"]], "removed": []}"#);

    server.ask("POST /links", r#"{"insert": [["b", "c\ndata: x"]]}"#);
    let added = r#""added": [["a", "c\ndata: x"], ["b", "c\ndata: x"]], "removed": []"#;
    assert_eq!(events.next().unwrap(), format!(r#"{{"commit": 2, "output": "reaches", {added}}}"#));

    server.ask("POST /links", r#"{"remove": [["a", "b"]]}"#);
    let removed = r#""added": [], "removed": [["a", "b"], ["a", "c\ndata: x"]]"#;
    assert_eq!(events.next().unwrap(), format!(r#"{{"commit": 3, "output": "reaches", {removed}}}"#));
    assert_eq!(server.ask("GET /reaches", ""), (200, r#"[["b", "c\ndata: x"]]"#.to_owned()));
}

#[test]
fn only_the_first_event_is_a_snapshot_even_if_it_is_empty() {
    let server = Server::start();
    let lines = BufReader::new(server.send("GET /events", "")).lines().map(Result::unwrap);
    let mut fields = lines.filter(|line| line.starts_with("event: ") || line.starts_with("data: "));
    assert_eq!(fields.next().unwrap(), "event: snapshot");
    assert_eq!(fields.next().unwrap(), r#"data: {"commit": 0, "output": "reaches", "added": [], "removed": []}"#);
    server.ask("POST /links", r#"{"insert": [["a", "b"]]}"#);
    assert!(fields.next().unwrap().starts_with(r#"data: {"commit": 1"#));
}

#[test]
fn bad_requests_change_nothing() {
    let server = Server::start();
    let oversized = format!(r#"{{"insert": [["a", "{}"]]}}"#, "x".repeat(1 << 20));
    for (body, status) in [
        ("{", 400),
        (r#"{"insert": [["a", "b"], [1, 2]]}"#, 422),
        (r#"{"insert": [["a", "b"], ["c"]]}"#, 422),
        (r#"{"insert": [["a", "b"]], "delete": []}"#, 422),
        (&oversized, 413),
    ] {
        assert_eq!(server.ask("POST /links", body).0, status, "{body:.60}");
    }
    assert_eq!(server.ask("GET /nowhere", "").0, 404);
    assert_eq!(server.ask("POST /links", "{}"), (200, r#"{"commit":1}"#.to_owned()));
    assert_eq!(server.ask("GET /reaches", ""), (200, "[]".to_owned()));
}

#[test]
fn links_outlive_the_process_and_one_name_can_be_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    Server::with_state(Some(folder.path())).ask("POST /links", r#"{"insert": [["a\"", "b"], ["b", "c"]]}"#);
    let server = Server::with_state(Some(folder.path()));
    assert_eq!(server.ask("GET /reaches/a%22", ""), (200, r#"{"as_of":1,"reaches":["b","c"]}"#.to_owned()));
    assert_eq!(server.ask("POST /links", "{}"), (200, r#"{"commit":2}"#.to_owned()));
}
