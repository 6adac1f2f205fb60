use lamvee_testkit::cases::Case;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

pub const PATHS: &str = "input edge(src: int, dst: int)
output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }";
pub const EVENS: &str = "def from n = {n} \\/ from (n + 2)\noutput evens = from 0";

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The binary, with limits on time and memory unless the arguments have their own.
pub fn lamvee(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lamvee"));
    command.current_dir(folder).args(arguments).env_remove("RUST_LOG");
    if ["run", "eval", "stream", "repl", "why", "serve"].contains(&arguments[0]) {
        let limits = [["--timeout", "120"], ["--max-memory", "2G"]];
        command.args(limits.iter().filter(|[flag, _]| !arguments.contains(flag)).flatten());
    }
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[derive(Debug)]
pub struct Ended {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ended {
    pub fn of(child: Child) -> Ended {
        let output = child.wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!err.contains("panicked") && !err.contains('\x1b'), "{err}");
        Ended { code: output.status.code().unwrap_or(-1), out, err }
    }

    /// The output of a run that had nothing to complain of.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.code == 0 && self.err.is_empty(), "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn fails(&self, code: i32, message: &str) {
        assert!(self.code == code && self.out.is_empty() && self.err.contains(message), "{self:?}");
    }

    #[track_caller]
    pub fn meets(&self, case: &Case) {
        match case.exit_code {
            1 | 3 => self.fails(case.exit_code, &case.expected),
            code => assert_eq!((self.code, self.out.trim()), (code, &*case.expected), "{}: {}", case.name, self.err),
        }
    }
}

/// A temporary folder to run in.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The arguments are separated by spaces.
    pub fn command(&self, line: &str) -> Command {
        lamvee(self.0.path(), &line.split_whitespace().collect::<Vec<_>>())
    }

    pub fn run(&self, line: &str) -> Ended {
        self.feed(line, "")
    }

    pub fn feed(&self, line: &str, input: &str) -> Ended {
        let mut child = self.command(line).spawn().unwrap();
        // It may end without reading.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        Ended::of(child)
    }
}
