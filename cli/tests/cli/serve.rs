//! `lamvee serve`, on loopback.

use crate::support::{Folder, PATHS, lamvee, root};
use lamvee_testkit::for_seeds;
use lamvee_testkit::random::Dice;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::Duration;

const HOST: &str = "Host: localhost\r\n";

struct Server {
    child: Child,
    address: String,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Server {
    fn start(mut command: Command) -> Server {
        let mut child = command.args(["--listen", "127.0.0.1:0"]).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on http://").map(String::from);
        let server = Server { child, address: address.clone().unwrap_or_default() };
        assert!(address.is_some(), "{line}");
        server
    }

    /// HTTP/1.0, whose responses have no chunks.
    fn open(&self, request: &str, headers: &str, body: &str) -> std::io::Result<TcpStream> {
        let mut socket = TcpStream::connect(&self.address)?;
        socket.set_read_timeout(Some(Duration::from_secs(60)))?;
        socket.write_all(
            format!("{request} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes(),
        )?;
        Ok(socket)
    }

    fn send(&self, request: &str, headers: &str, body: &str) -> Option<(u16, String)> {
        response(self.open(request, headers, body).ok()?)
    }

    fn get(&self, path: &str) -> (u16, String) {
        self.send(&format!("GET {path}"), HOST, "").unwrap()
    }

    fn post(&self, path: &str, body: Value) -> (u16, Value) {
        let (status, text) = self.send(&format!("POST {path}"), HOST, &body.to_string()).unwrap();
        (status, serde_json::from_str(&text).unwrap())
    }

    fn wait_for_metric(&self, line: &str) {
        let is_there = |_| {
            (self.get("/metrics").1.lines().any(|own| own == line), std::thread::sleep(Duration::from_millis(10))).0
        };
        assert!((0..3_000).any(is_there), "{line}");
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }
}

fn response(mut socket: TcpStream) -> Option<(u16, String)> {
    let mut bytes = Vec::new();
    // A refusal may be followed by a reset.
    let _ = socket.read_to_end(&mut bytes);
    let text = String::from_utf8(bytes).ok()?;
    Some((text.get(9..12)?.parse().ok()?, text.split_once("\r\n\r\n")?.1.trim_end().to_owned()))
}

fn edges(rows: Value) -> Value {
    json!({"insert": "edge", "rows": rows})
}

#[test]
fn the_manuals_requests_get_the_answers_that_it_shows() {
    let page = std::fs::read_to_string(root().join("docs/server.md")).unwrap();
    let mut commands = page.split("```console\n").nth(1).unwrap().split("```").next().unwrap().split("$ ").skip(1);
    let start = Vec::from_iter(
        commands.next().unwrap().lines().next().unwrap().split(' ').skip(1).take_while(|word| *word != "&"),
    );
    let (server, mut count) = (Server::start(lamvee(root(), &start)), 0);
    for (line, expected) in commands.map(|command| command.split_once('\n').unwrap()) {
        let (path, body) = line.strip_prefix("curl -s localhost:8080").unwrap().split_once(" -d '").unwrap();
        let (body, filter) = body.split_once('\'').unwrap();
        let (_, mut text) = server.send(&format!("POST {path}"), HOST, body).unwrap();
        if filter == " | jq -r .error" {
            text = serde_json::from_str::<Value>(&text).unwrap()["error"].as_str().unwrap().to_owned();
        }
        assert_eq!(text, expected.trim_end(), "{line}");
        count += 1;
    }
    assert!(count >= 4);
}

#[test]
fn it_commits_answers_and_tells_subscribers() {
    let folder = Folder::with(&[("p.lv", &format!("{PATHS} output shares = {{ 6 / x | (x, 9) in edge }}"))]);
    let server = Server::start(folder.command("serve p.lv --state state --backup-dir backups"));
    assert_eq!(server.post("/transaction", edges(json!([[1, 2]]))), (200, json!({"commit": 1, "done": true})));
    let events = BufReader::new(server.open("GET /events/path", HOST, "").unwrap()).lines();
    let mut events =
        events.filter_map(|line| serde_json::from_str::<Value>(line.unwrap().strip_prefix("data: ")?).ok());
    assert_eq!(events.nth(1).unwrap()["added"], json!([[1, 2]]));

    server.post("/transaction", json!({"transaction": [edges(json!([[2, 3]])), {"remove": "edge", "rows": [[1, 2]]}]}));
    assert_eq!(events.next().unwrap(), json!({"commit": 2, "output": "path", "added": [[2, 3]], "removed": [[1, 2]]}));
    assert_eq!(server.get("/outputs/path"), (200, "[[2, 3]]".to_owned()));
    let query = json!({"query": "{ y | (x, y) in path }", "with": {"x": 2}});
    assert_eq!(server.post("/query", query), (200, json!({"answer": {"set": [3]}, "as_of": 2})));
    assert_eq!(
        server.post("/why", json!({"why": "path", "row": [2, 3]})).1["answer"]["inputs"]["edge"],
        json!([[2, 3]])
    );
    assert_eq!(server.post("/why", json!({"why": "path", "row": [3, 2]})).0, 404);

    let backup = server.post("/backup", json!({})).1;
    assert_eq!(server.post("/transaction", edges(json!([[0, 9]]))).1["commit"], 3);
    assert_eq!(
        (server.get("/health").1.as_str(), server.post("/query", json!({"query": "path"})).0),
        (r#"{"status": "top"}"#, 400)
    );
    assert_eq!(server.post("/transaction", json!({"remove": "edge", "rows": [[0, 9]]})).1["commit"], 4);
    server.wait_for_metric(r#"lamvee_requests_total{route="transaction",status="409"} 1"#);

    let restored =
        folder.run(&format!("stream p.lv --retractable --state {}", backup["backup"].as_str().unwrap())).success();
    assert!(restored.starts_with(r#"{"commit": 2, "output": "path", "added": [[2, 3]]"#), "{restored}");
}

#[test]
fn a_bad_request_changes_nothing_and_a_query_reads_no_file() {
    let folder = Folder::with(&[("p.lv", PATHS), ("own.lv", "def secret = 7")]);
    let server = Server::start(folder.command("serve p.lv --max-body 1K"));
    for (path, body, status) in [
        ("/transaction", json!({"transaction": [edges(json!([[1, 2]])), edges(json!([[1, "x"]]))]}), 400),
        ("/transaction", edges(json!([{"src": 1, "dst": 2, "other": 3}])), 400),
        ("/transaction", json!({"close": "edge"}), 400),
        ("/transaction", json!({"backup": "here"}), 400),
        ("/transaction", edges(json!(vec![[1, 2]; 300])), 413),
        ("/query", edges(json!([[1, 2]])), 400),
        ("/query", json!({"query": "path", "with": {"unused": 1}}), 400),
        ("/query", json!({"query": "own.secret"}), 400),
        ("/query", json!({"query": "import \"own.lv\" as own output it = own.secret"}), 400),
        ("/why", json!({"why": "1)\nimport \"own.lv\" as own output it = (own.secret"}), 400),
        ("/backup", json!({}), 403),
        ("/health", json!({}), 405),
        ("/nowhere", json!({}), 404),
    ] {
        let (found, answer) = server.post(path, body.clone());
        assert!(found == status && answer["error"].is_string(), "{path} {body}: {found} {answer}");
    }
    assert_eq!([server.get("/outputs/road").0, server.get("/events/road").0], [404, 404]);
    assert_eq!(server.post("/query", json!({"query": "edge"})).1, json!({"answer": {"set": []}, "as_of": 0}));
}

#[test]
fn it_needs_a_token_or_a_client_on_this_machine() {
    let folder = Folder::with(&[("p.lv", PATHS), ("token", "s3cret\n"), ("empty", "\n")]);
    // It is refused before anything is bound.
    folder.run("serve p.lv --listen 0.0.0.0:0").fails(2, "needs --token-file");
    folder.run("serve p.lv --listen 127.0.0.1:0 --token-file empty").fails(1, "cannot take a token");
    let [open, locked] =
        ["", "--token-file token"].map(|flag| Server::start(folder.command(&format!("serve p.lv {flag}"))));
    for (server, headers, status) in [
        (&open, "Host: 127.0.0.1:80\r\nOrigin: http://127.0.0.1:80\r\n", 200),
        (&open, "Host: [::1]:80\r\n", 200),
        (&open, "", 403),
        (&open, "Host: localhost.example\r\n", 403),
        (&open, "Host: localhost\r\nOrigin: http://page.example\r\n", 403),
        (&open, "Host: localhost\r\nOrigin: http://localhost:3000\r\n", 403),
        (&open, "Host: localhost\r\nOrigin: null\r\n", 403),
        (&open, "Host: localhost\r\nSec-Fetch-Site: cross-site\r\n", 403),
        (&locked, HOST, 401),
        (&locked, "Authorization: Bearer s3cre\r\n", 401),
        (&locked, "Host: service.example\r\nAuthorization: Bearer s3cret\r\n", 200),
    ] {
        assert_eq!(server.send("GET /outputs/path", headers, "").unwrap().0, status, "{headers}");
    }
    assert_eq!([locked.get("/health").0, locked.get("/metrics").0], [200, 401]);
}

#[test]
fn what_has_run_out_is_refused_at_once() {
    let folder = Folder::with(&[("p.lv", &format!("{PATHS} def _up n = _up (n + 1)"))]);
    let server = Server::start(folder.command("serve p.lv --max-queries 1 --query-timeout 3 --max-connections 4"));
    let slow = server.open("POST /query", HOST, r#"{"query": "_up 0"}"#).unwrap();
    server.wait_for_metric("lamvee_queries 1");
    assert_eq!(server.post("/query", json!({"query": "1"})).0, 503);
    assert_eq!(server.post("/transaction", edges(json!([[1, 2]]))).0, 200);
    assert_eq!(response(slow).unwrap().0, 400);
    assert_eq!(server.post("/query", json!({"query": "1"})).0, 200);

    let _subscribers = [(); 2].map(|()| server.open("GET /events/path", HOST, "").unwrap());
    server.wait_for_metric("lamvee_subscribers 2");
    assert_eq!(server.get("/events/path").0, 503);
    let [_, _, third] = &[(); 3].map(|()| TcpStream::connect(&server.address).unwrap());
    assert!(response(third.try_clone().unwrap()).unwrap().1.contains("--max-connections"));
}

#[test]
fn no_acknowledged_transaction_is_lost_and_sigterm_leaves_none_unanswered() {
    for_seeds(4, |seed| {
        let (folder, mut dice) = (Folder::with(&[("p.lv", "input edge(a: int, b: int) output edge")]), Dice::new(seed));
        let (mut acknowledged, mut before) = (Vec::new(), 0);
        for (life, signal) in [Signal::KILL, Signal::KILL, Signal::TERM, Signal::KILL].into_iter().enumerate() {
            let mut server = Server::start(folder.command("serve p.lv --state state -j 1"));
            let rows: Vec<[usize; 2]> = serde_json::from_str(&server.get("/outputs/edge").1).unwrap();
            assert!(acknowledged.iter().all(|&id| rows.contains(&[id, 0])), "an acknowledged row is lost");
            assert!(rows.iter().all(|&[id, half]| rows.contains(&[id, 1 - half])), "a transaction is there in part");
            // The life before the last has ended by SIGTERM.
            assert!(life != 3 || rows.len() == before, "a commit has gone unanswered");

            let write = |client: usize| {
                let is_done = |&id: &usize| {
                    let body = json!({"transaction": [edges(json!([[id, 0]])), edges(json!([[id, 1]]))]});
                    server.send("POST /transaction", HOST, &body.to_string()).is_some_and(|(status, _)| status == 200)
                };
                Vec::from_iter(((life * 8 + client) * 100_000..).take_while(is_done))
            };
            let new = std::thread::scope(|scope| {
                let clients = Vec::from_iter((0..8).map(|client| scope.spawn(move || write(client))));
                std::thread::sleep(Duration::from_millis(50 + dice.below(150) as u64));
                server.signal(signal);
                Vec::from_iter(clients.into_iter().flat_map(|client| client.join().unwrap()))
            });
            assert_eq!(server.child.wait().unwrap().success(), signal == Signal::TERM);
            before = rows.len() + 2 * new.len();
            acknowledged.extend(new);
        }
    });
}
