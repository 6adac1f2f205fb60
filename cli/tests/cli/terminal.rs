//! What only shows on a terminal, through a pseudo-terminal: the REPL, progress, colour and Ctrl-C.

use crate::support::{EVENS, Folder, PATHS};
use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{Winsize, tcsetwinsize};
use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

const PROMPT: &str = "λ∨> ";
/// What the line editor prints when it starts to read an entry: it turns bracketed paste on.
const READING: &str = "\x1b[?2004h";

struct Terminal {
    child: Child,
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    unread: Vec<u8>,
}

impl Terminal {
    fn start(folder: &Folder, line: &str) -> Terminal {
        let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        tcsetwinsize(&master, Winsize { ws_row: 50, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
        let name = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let end = || File::options().read(true).write(true).open(&name).unwrap();
        let mut command = folder.command(line);
        command.env("TERM", "xterm").env_remove("NO_COLOR").env("LAMVEE_HISTORY", folder.path("history"));
        let child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
        let (keyboard, (sender, screen)) = (File::from(master), channel());
        let (mut display, mut bytes) = (keyboard.try_clone().unwrap(), [0; 4096]);
        std::thread::spawn(move || {
            while let Ok(count @ 1..) = display.read(&mut bytes) {
                let _ = sender.send(bytes[..count].to_vec());
            }
        });
        Terminal { child, keyboard, screen, unread: vec![] }
    }

    /// Waits for the text, and gives what came before it.
    #[track_caller]
    fn expect(&mut self, text: &str) -> String {
        loop {
            if let Some(at) = self.unread.windows(text.len()).position(|window| window == text.as_bytes()) {
                let passed: Vec<u8> = self.unread.drain(..at + text.len()).take(at).collect();
                return String::from_utf8_lossy(&passed).into_owned();
            }
            let Ok(more) = self.screen.recv_timeout(Duration::from_secs(60)) else {
                panic!("no {text:?} in {:.2000?}", String::from_utf8_lossy(&self.unread))
            };
            self.unread.extend(more);
        }
    }

    #[track_caller]
    fn enter(&mut self, keys: &str) {
        self.expect(READING);
        self.expect(PROMPT);
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// The terminal is not the child's controlling one, so this sends the signal that Ctrl-C would.
    fn interrupt(&self) {
        kill_process(Pid::from_child(&self.child), Signal::INT).unwrap();
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

#[test]
fn a_repl_session() {
    let program = PATHS.replacen('\n', " from \"edge.csv\"\n", 1);
    let folder = Folder::with(&[("p.lv", &program), ("edge.csv", "1,2\n2,3\n")]);
    let mut repl = Terminal::start(&folder, "repl");
    for (keys, shown) in [
        (":help\r", ":explain EXPR"),
        ("def triple n =\r  3 * n\r", ""),
        ("tri\t 14\r", "\n42\r\n"),
        ("\x1b[A\x7f5\r", "\n45\r\n"),
        ("tripel 1\r", "did you mean `triple`?"),
        ("1 \\/ 2\r", "1 and 2 clash"),
        (":load p.lv\r", "loaded p.lv"),
        ("graph.inv\t path\r", "{(2, 1), (3, 1), (3, 2)}"),
        (":explain path\r", "recursive"),
        ("def from n = {n} \\/ from (triple 1 + n)\r", ""),
        ("from 0\r", "facts/s"),
    ] {
        repl.enter(keys);
        if !shown.is_empty() {
            repl.expect(shown);
        }
    }
    repl.interrupt();
    repl.expect("{0, 3, 6, ");
    repl.expect("interrupted");
    repl.enter("half a line\x03");
    repl.enter("triple 33\r");
    repl.expect("\n99\r\n");
    repl.enter("\x04");
    assert!(repl.child.wait().unwrap().success());

    let mut again = Terminal::start(&folder, "repl");
    again.enter("\x1b[A");
    again.expect("triple 33");
}

#[test]
fn a_long_run_shows_progress_and_stops_at_ctrl_c() {
    let folder = Folder::with(&[("evens.lv", EVENS)]);
    let mut run = Terminal::start(&folder, "run evens.lv --count");
    run.expect("facts/s");
    run.expect("MiB");
    run.interrupt();
    run.expect("evens\t");
    assert_eq!(run.child.wait().unwrap().code(), Some(4));
}

#[test]
fn a_run_whose_outputs_are_final_names_the_flag_that_ends_it() {
    let folder = Folder::with(&[("p.lv", "def climb n = climb (n + 1) output one = 1 \\/ climb 0")]);
    Terminal::start(&folder, "run p.lv").expect("--until-final");
}

#[test]
fn errors_have_colour() {
    let folder = Folder::with(&[("p.lv", "output o = p")]);
    Terminal::start(&folder, "check p.lv").expect("\x1b[1;31merror");
}
