//! The three ways into Lamvee. A client's own work on JSON is outside the time.

use crate::{Row, Workload, digest};
use lamvee::{Change, Program};
use serde::Deserialize;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub fn embedded(source: &str, workload: &Workload, workers: usize) -> (Duration, i64) {
    let run = || -> Result<_, lamvee::Error> {
        let engine = Program::compile(source)?.engine().retractable().workers(workers).start()?;
        let (changes, mut sum) = (engine.subscribe::<Row>("it")?, 0i64);
        engine.insert("auction", workload.auctions.iter().copied())?;
        let start = Instant::now();
        for (added, removed) in workload.commits() {
            engine.insert("bid", added.iter().copied())?;
            engine.remove("bid", removed.iter().copied())?;
            engine.commit()?;
            for change in changes.try_iter() {
                sum = sum.wrapping_add(match change {
                    Change::Added(row) => digest(row, 1),
                    Change::Removed(row) => digest(row, -1),
                    other => panic!("{other:?}"),
                });
            }
        }
        Ok((start.elapsed(), sum))
    };
    run().expect("the query runs")
}

/// A transaction for each commit. The first brings the auctions too.
fn requests(workload: &Workload) -> Vec<String> {
    let mut auctions = &workload.auctions[..];
    let request = |(added, removed)| {
        let parts = serde_json::json!([
            {"insert": "auction", "rows": std::mem::take(&mut auctions)},
            {"insert": "bid", "rows": added},
            {"remove": "bid", "rows": removed},
        ]);
        format!("{{\"transaction\": {parts}}}\n")
    };
    workload.commits().map(request).collect()
}

fn start(binary: &str, command: &[&str], source: &str, workers: usize) -> Child {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/target/events.lv");
    std::fs::create_dir_all(concat!(env!("CARGO_MANIFEST_DIR"), "/target"))
        .and_then(|()| std::fs::write(file, source))
        .expect("a scratch file");
    let mut process = Command::new(binary);
    process.args(command).args([file, "--retractable", "-j", &workers.to_string()]);
    process.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().expect("the binary starts")
}

fn digest_of<'a>(lines: impl Iterator<Item = &'a str>) -> i64 {
    #[derive(Deserialize)]
    struct Line {
        #[serde(default)]
        added: Vec<Row>,
        #[serde(default)]
        removed: Vec<Row>,
    }
    let lines = lines.map(|line| serde_json::from_str::<Line>(line).expect("a line of the protocol"));
    let changes = lines.flat_map(|own| {
        own.added.into_iter().map(|row| digest(row, 1)).chain(own.removed.into_iter().map(|row| digest(row, -1)))
    });
    changes.fold(0, i64::wrapping_add)
}

pub fn stream(binary: &str, source: &str, workload: &Workload, workers: usize) -> (Duration, i64) {
    let (requests, mut child) = (requests(workload).concat(), start(binary, &["stream"], source, workers));
    let (mut input, start) = (child.stdin.take().expect("a pipe"), Instant::now());
    std::thread::spawn(move || input.write_all(requests.as_bytes()));
    let output = child.wait_with_output().expect("the stream ends").stdout;
    (start.elapsed(), digest_of(String::from_utf8_lossy(&output).lines()))
}

/// One client sends a transaction when the last one is done, and another listens.
pub fn server(binary: &str, source: &str, workload: &Workload, workers: usize) -> (Duration, i64) {
    let (requests, mut child) =
        (requests(workload), start(binary, &["serve", "--listen", "127.0.0.1:0"], source, workers));
    let mut said = BufReader::new(child.stderr.take().expect("a pipe")).lines().map_while(Result::ok);
    let address =
        said.find_map(|line| Some(line.strip_prefix("listening on http://")?.to_owned())).expect("an address");
    let run = || -> std::io::Result<_> {
        // HTTP/1.0 has no chunks.
        let mut listener = BufReader::new(TcpStream::connect(&address)?);
        write!(listener.get_mut(), "GET /events/it HTTP/1.0\r\nHost: localhost\r\n\r\n")?;
        listener.fill_buf()?;
        let last = format!(r#"data: {{"commit": {},"#, requests.len());
        let events = std::thread::spawn(move || {
            let mut events = Vec::new();
            listener.lines().map_while(Result::ok).any(|line| (line.starts_with(&last), events.push(line)).0);
            events
        });
        let (mut writer, start) = (TcpStream::connect(&address)?, Instant::now());
        writer.set_nodelay(true)?;
        for request in &requests {
            let head =
                format!("POST /transaction HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n", request.len());
            [&head, request].iter().try_for_each(|text| writer.write_all(text.as_bytes()))?;
            let mut response = [0; 1024];
            let length = writer.read(&mut response)?;
            assert!(response[..length].ends_with(b"\"done\": true}\n"), "{}", String::from_utf8_lossy(&response));
        }
        let events = events.join().expect("the listener ends");
        Ok((start.elapsed(), digest_of(events.iter().filter_map(|line| line.strip_prefix("data: ")))))
    };
    let outcome = run();
    child.kill().and_then(|()| child.wait()).and(outcome).expect("the server answers")
}
