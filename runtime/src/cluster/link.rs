//! A socket that never fails, as far as timely can tell.
//!
//! Timely's network threads panic on a broken connection. So a link hands them whole messages only, ends a broken
//! stream with timely's own closing header, and tells the host which process is gone.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::networking::MessageHeader;

const READ_BYTES: usize = 64 << 10;
const CLOSING: MessageHeader =
    MessageHeader { channel: 0, source: 0, target_lower: 0, target_upper: 0, length: 0, seqno: 0 };

pub struct Link {
    socket: TcpStream,
    process: usize,
    lost: Arc<OnceLock<(usize, &'static str)>>,
    /// `buffer[given..whole]` is whole messages, and `buffer[whole..filled]` the start of the next.
    buffer: Vec<u8>,
    given: usize,
    whole: usize,
    filled: usize,
    closed: bool,
    /// The bytes written.
    sent: u64,
}

impl Link {
    pub fn new(
        socket: TcpStream,
        process: usize,
        patience: Duration,
        lost: Arc<OnceLock<(usize, &'static str)>>,
    ) -> io::Result<Link> {
        socket.set_read_timeout(Some(patience))?;
        Ok(Link { socket, process, lost, buffer: vec![], given: 0, whole: 0, filled: 0, closed: false, sent: 0 })
    }

    fn receive(&mut self) -> io::Result<()> {
        if self.whole > 0 {
            self.buffer.copy_within(self.whole..self.filled, 0);
            (self.filled, self.given, self.whole) = (self.filled - self.whole, 0, 0);
        }
        self.buffer.resize(self.buffer.len().max(self.filled + READ_BYTES), 0);
        let how = match self.socket.read(&mut self.buffer[self.filled..]) {
            Ok(count @ 1..) => {
                self.filled += count;
                while let Some(header) =
                    MessageHeader::try_read(&self.buffer[self.whole..self.filled]).filter(|_| !self.closed)
                {
                    self.whole += header.required_bytes();
                    self.closed = header.length == 0;
                }
                if self.closed {
                    self.lost.get_or_init(|| (self.process, "has left"));
                }
                return Ok(());
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) => {
                "has fallen silent"
            }
            _ => "has died",
        };
        self.lost.get_or_init(|| (self.process, how));
        // This also frees the thread that may be stuck writing to it.
        let _ = self.socket.shutdown(Shutdown::Both);
        self.buffer.clear();
        CLOSING.write_to(&mut self.buffer)?;
        (self.whole, self.closed) = (self.buffer.len(), true);
        Ok(())
    }
}

impl Read for Link {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.given == self.whole && !self.closed {
            self.receive()?;
        }
        let count = (&self.buffer[self.given..self.whole]).read(into)?;
        self.given += count;
        Ok(count)
    }
}

impl Write for Link {
    /// The reading side is the one that reports a broken connection.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _ = self.socket.write_all(bytes);
        self.sent += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Link { socket: self.socket.try_clone()?, lost: Arc::clone(&self.lost), buffer: vec![], ..*self })
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        tracing::info!(to = self.process, bytes = self.sent, "sent");
        let _ = self.socket.shutdown(how);
        Ok(())
    }
}
