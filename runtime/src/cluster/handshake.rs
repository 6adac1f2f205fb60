//! Connects each pair of processes, and checks that they are about to do the same run.

use super::link::Link;
use super::{Cluster, Membership, common};
use crate::base::Error;
use crate::base::limits::{Gauges, Limit};
use crate::flow::outcome::Stop;
use crate::flow::threads::Network;
use crate::words::Store;
use lamvee_compiler::Statistics;
use serde::{Deserialize, Serialize};
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

const MAGIC: &[u8; 8] = b"lamvee\0\x01";
const MAX_GREETING_BYTES: u32 = 1 << 20;
const RETRY: Duration = Duration::from_millis(5);
/// How long whatever connects to a process's port has to say that it is one of the cluster.
const GREETING_TIME: Duration = Duration::from_secs(1);

/// What must be equal in all processes: for each thing, its name and a value or a digest.
pub type Identity = Vec<(String, String)>;

#[derive(Serialize, Deserialize)]
struct Greeting {
    process: usize,
    identity: Identity,
    #[serde(default)]
    words: common::Digests,
    #[serde(default)]
    statistics: Vec<Statistics>,
}

/// All the processes must make one plan, so each takes over the `statistics` that the first has seen in its share.
pub fn connect(
    cluster: &Cluster,
    mut identity: Identity,
    statistics: &mut Vec<Statistics>,
    threads: usize,
    store: &Store,
    gauges: &Gauges,
) -> Result<(Membership, Network), Stop> {
    let _span = tracing::info_span!("connect", process = cluster.index).entered();
    let (hosts, index) = (&cluster.hosts, cluster.index);
    identity.insert(0, ("version".to_owned(), env!("CARGO_PKG_VERSION").to_owned()));
    identity.extend([("worker count".to_owned(), threads.to_string()), ("list of hosts".to_owned(), hosts.join(" "))]);
    let own = Greeting { process: index, identity, words: common::digests(store), statistics: statistics.clone() };
    let listening =
        TcpListener::bind(&hosts[index]).and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
    let listener =
        listening.map_err(|why| Error::Cluster(format!("process {index} cannot listen at {}: {why}", hosts[index])))?;

    // A process calls those before it, and is called by those after it.
    let mut peers: Vec<Option<(TcpStream, Greeting)>> = hosts.iter().map(|_| None).collect();
    let start = Instant::now();
    let missing = |peers: &[Option<_>]| {
        (0..hosts.len()).filter(|&other| other != index && peers[other].is_none()).collect::<Vec<_>>()
    };
    while let Some(&next) = missing(&peers).first().filter(|_| start.elapsed() < cluster.patience) {
        if gauges.is_cancelled() {
            return Err(Stop::Limit(Limit::Cancelled, None));
        }
        let called = (next < index).then(|| call(&hosts[next], &own, cluster.patience.saturating_sub(start.elapsed())));
        match called.unwrap_or_else(|| greet(listener.accept()?.0, &own, GREETING_TIME)) {
            Ok((_, greeting))
                if greeting.process == index || peers.get(greeting.process).is_none_or(Option::is_some) =>
            {
                let complaint = difference(&own, &greeting, hosts)
                    .unwrap_or(format!("two processes say that they are process {}", greeting.process));
                return Err(Error::Cluster(complaint).into());
            }
            Ok((stream, greeting)) => {
                let process = greeting.process;
                peers[process] = Some((stream, greeting));
            }
            Err(_) => std::thread::sleep(RETRY),
        }
    }
    // Everyone is greeted before anyone leaves, so that each can say what differs.
    if let Some(complaint) = peers.iter().flatten().find_map(|(_, greeting)| difference(&own, greeting, hosts)) {
        return Err(Error::Cluster(complaint).into());
    }
    if let Some(&absent) = missing(&peers).first() {
        let seconds = cluster.patience.as_secs_f64();
        return Err(
            Error::Cluster(format!("process {absent} at {} has not come within {seconds} s", hosts[absent])).into()
        );
    }
    store.set_common(
        peers.iter().flatten().map(|(_, other)| common::agreed(&own.words, &other.words)).min().unwrap_or(0),
    );
    if let Some((_, first)) = &peers[0] {
        statistics.clone_from(&first.statistics);
    }
    let membership = Membership { hosts: hosts.clone(), index, lost: Arc::default() };
    let network = start_transport(peers.into_iter().map(|peer| Some(peer?.0)), &membership, cluster.patience, threads);
    Ok((membership, network.map_err(|why| Error::Cluster(format!("cannot start the transport: {why}")))?))
}

fn call(host: &str, own: &Greeting, patience: Duration) -> io::Result<(TcpStream, Greeting)> {
    let stream = host.to_socket_addrs()?.find_map(|address| TcpStream::connect_timeout(&address, GREETING_TIME).ok());
    let stream = stream.ok_or(io::ErrorKind::ConnectionRefused)?;
    // A call to a port on this machine that nobody listens at can be given that very port, and so reach itself.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    greet(stream, own, patience.max(RETRY))
}

fn greet(mut stream: TcpStream, own: &Greeting, patience: Duration) -> io::Result<(TcpStream, Greeting)> {
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(patience))?;
    let text = serde_json::to_vec(own)?;
    stream.write_all(&[MAGIC, &(text.len() as u32).to_be_bytes()[..], &text].concat())?;
    let (mut magic, mut length) = ([0; 8], [0; 4]);
    stream.read_exact(&mut magic)?;
    stream.read_exact(&mut length)?;
    if magic != *MAGIC || u32::from_be_bytes(length) > MAX_GREETING_BYTES {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut text = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut text)?;
    Ok((stream, serde_json::from_slice(&text)?))
}

fn difference(own: &Greeting, other: &Greeting, hosts: &[String]) -> Option<String> {
    let theirs = |name: &String| {
        other.identity.iter().find(|(other, _)| other == name).map_or("none", |(_, value)| value.as_str())
    };
    let (name, value) = own.identity.iter().find(|(name, value)| theirs(name) != value)?;
    let host = hosts.get(other.process).map_or(String::new(), |host| format!(" at {host}"));
    let theirs = lamvee_compiler::source::printable(theirs(name));
    Some(format!(
        "the {name} differs: process {}{host} has {theirs}, and process {} has {value}",
        other.process, own.process
    ))
}

fn start_transport(
    streams: impl Iterator<Item = Option<TcpStream>>,
    membership: &Membership,
    patience: Duration,
    threads: usize,
) -> io::Result<Network> {
    let link = |(process, stream): (usize, Option<TcpStream>)| {
        stream.map(|stream| Link::new(stream, process, patience, Arc::clone(&membership.lost))).transpose()
    };
    let (links, hooks) = (streams.enumerate().map(link).collect::<io::Result<_>>()?, Hooks::default());
    let local = ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), None);
    let (builders, guard) = initialize_networking_from_sockets(local, links, membership.index, threads, hooks)?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
}
