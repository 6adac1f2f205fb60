//! Counts, in Prometheus's text format.

use super::Server;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// In seconds.
const BUCKETS: [f64; 9] = [0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0, 10.0, f64::INFINITY];

#[derive(Default)]
pub struct Metrics(Mutex<BTreeMap<&'static str, Route>>);

#[derive(Default)]
struct Route {
    statuses: BTreeMap<u16, u64>,
    /// How many requests took at most each time.
    buckets: [u64; BUCKETS.len()],
    seconds: f64,
}

impl Metrics {
    pub fn count(&self, route: &'static str, status: u16, time: Duration) {
        let (mut routes, seconds) = (self.0.lock(), time.as_secs_f64());
        let route = routes.entry(route).or_default();
        *route.statuses.entry(status).or_default() += 1;
        route.seconds += seconds;
        route.buckets.iter_mut().zip(BUCKETS).for_each(|(count, most)| *count += u64::from(seconds <= most));
    }
}

pub fn text(server: &Server) -> String {
    let head = |name: &str, kind: &str, help: &str| format!("# HELP lamvee_{name} {help}\n# TYPE lamvee_{name} {kind}");
    let (usage, last) = (server.engine.usage(), &server.writer.last);
    let gauges = [
        ("commit", "The number of the last commit.", last.number.load(Relaxed)),
        ("top", "Whether the last commit has ended in top.", last.is_top.load(Relaxed).into()),
        ("facts", "The engine's facts, intermediate ones included.", usage.facts),
        ("memory_bytes", "Resident memory.", usage.memory),
        ("memory_limit_bytes", "The limit on resident memory.", usage.memory_limit),
        ("connections", "Open connections.", server.connections.taken() as u64),
        ("subscribers", "Open subscriptions.", server.subscribers.taken() as u64),
        ("queries", "Queries at work.", server.queries.taken() as u64),
    ];
    let mut lines =
        Vec::from(gauges.map(|(name, help, value)| format!("{}\nlamvee_{name} {value}", head(name, "gauge", help))));

    let routes = server.metrics.0.lock();
    lines.push(head("requests_total", "counter", "Requests that have been answered."));
    for (name, route) in routes.iter() {
        let line = |(status, count)| format!(r#"lamvee_requests_total{{route="{name}",status="{status}"}} {count}"#);
        lines.extend(route.statuses.iter().map(line));
    }
    lines.push(head("request_seconds", "histogram", "The time from a request's head to its response."));
    for (name, route) in routes.iter() {
        for (most, count) in BUCKETS.iter().zip(route.buckets) {
            let most = if most.is_finite() { most.to_string() } else { "+Inf".to_owned() };
            lines.push(format!(r#"lamvee_request_seconds_bucket{{route="{name}",le="{most}"}} {count}"#));
        }
        lines.push(format!(r#"lamvee_request_seconds_sum{{route="{name}"}} {}"#, route.seconds));
        lines.push(format!(
            r#"lamvee_request_seconds_count{{route="{name}"}} {}"#,
            route.statuses.values().sum::<u64>()
        ));
    }
    lines.join("\n")
}
