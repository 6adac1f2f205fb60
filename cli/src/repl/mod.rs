//! `lamvee repl`.

mod editor;
mod workspace;

use crate::arguments::Repl;
use crate::failure::{Failure, say, warn};
use crate::supervise::{catch_interrupts, clear_interrupt};
use crate::{inputs, run, why};
use editor::Helper;
use lamvee::{Explain, Program, Snapshot};
use rustyline::error::ReadlineError;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use workspace::Workspace;

/// How much of a value is shown. An interrupted stream can have millions of elements.
const MAX_SHOWN_BYTES: usize = 4_000;

const HELP: &str = "\
Type an expression to see its value, or a declaration (def, input, import, order, output) to keep it.
An unfinished line goes on in the next, and so does a definition whose next line starts with \\/.
As in a file, a second `def` of a name is joined with the first.

  :load FILE      add a file's declarations, or read them again
  :type EXPR      show what an expression can be, without running it
  :explain EXPR   show the rules and the plan of an expression
  :why NAME ROW   show how a set comes to have an element; put any other expression than a name in parentheses
  :list           show the declarations so far
  :forget NAME    drop what you have typed for a name
  :reset          drop everything
  :help           show this
  :quit           leave (or Ctrl-D)

Ctrl-C stops an evaluation, and shows what it had found. Tab completes names.";

pub fn repl(arguments: &Repl) -> Result<(), Failure> {
    let mut session = Session { arguments, workspace: Workspace::new(arguments.resources.tuning.compiler()) };
    if let Some(path) = &arguments.program {
        session.load(path)?;
    }
    let broken = |why: ReadlineError| Failure::Input(format!("cannot use the terminal: {why}"));
    let config =
        rustyline::Config::builder().completion_type(rustyline::CompletionType::List).auto_add_history(true).build();
    let mut editor = rustyline::Editor::<Helper, _>::with_config(config).map_err(broken)?;
    let history = history_file().filter(|_| std::io::stdin().is_terminal());
    // There is no history at first, and a session works without one.
    history.iter().for_each(|file| _ = editor.load_history(file));
    if std::io::stdin().is_terminal() {
        say(format!("Lamvee {}. Type :help for help.", env!("CARGO_PKG_VERSION")));
    }
    catch_interrupts();
    loop {
        editor.set_helper(Some(Helper::new(session.workspace.names())));
        let entry = match editor.readline("λ∨> ") {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(why) => return Err(broken(why)),
        };
        history.iter().for_each(|file| _ = editor.append_history(file));
        if matches!(entry.trim(), ":quit" | ":q" | ":exit") {
            return Ok(());
        }
        clear_interrupt();
        session.enter(entry.trim()).err().map(Failure::report);
    }
}

fn history_file() -> Option<PathBuf> {
    std::env::var_os("LAMVEE_HISTORY")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".lamvee_history")))
}

struct Session<'a> {
    arguments: &'a Repl,
    workspace: Workspace,
}

impl Session<'_> {
    fn enter(&mut self, entry: &str) -> Result<(), Failure> {
        let (command, rest) =
            entry.split_once(char::is_whitespace).map_or((entry, ""), |(command, rest)| (command, rest.trim()));
        let text = match (command, rest) {
            _ if workspace::first_word(entry).is_empty() => return Ok(()),
            (":help" | ":h" | ":?", _) => HELP.to_owned(),
            (":list", _) => self.workspace.text(),
            (":reset", _) => {
                self.workspace = Workspace::new(self.arguments.resources.tuning.compiler());
                return Ok(());
            }
            (":load" | ":forget" | ":explain" | ":why" | ":type" | ":t", "") => {
                return Err(Failure::Usage(format!("{command} needs an argument: see :help")));
            }
            (":load", file) => return self.load(Path::new(file.trim_matches('"'))),
            (":forget", name) => return self.workspace.forget(name),
            (":explain", expression) => self.workspace.expression(expression)?.explain(Explain::Text),
            (":type" | ":t", expression) => self.workspace.type_of(expression)?,
            (":why", question) => self.why(question)?,
            _ if command.starts_with(':') => {
                return Err(Failure::Usage(format!("there is no command {command}: see :help")));
            }
            _ if workspace::is_declaration(entry) => {
                return self
                    .workspace
                    .declare(entry)?
                    .into_iter()
                    .try_for_each(|output| self.evaluate(&output, &format!("{output} = ")));
            }
            _ => return self.evaluate(entry, ""),
        };
        Ok(writeln!(std::io::stdout(), "{}", text.trim_end())?)
    }

    fn load(&mut self, path: &Path) -> Result<(), Failure> {
        let program = self.workspace.load(path)?;
        let outputs: Vec<&str> = program.outputs().collect();
        say(format!(
            "loaded {}{}{}",
            path.display(),
            if outputs.is_empty() { "" } else { ", with the outputs " },
            outputs.join(", ")
        ));
        Ok(())
    }

    fn files(&self, program: &Program) -> Result<inputs::Found, Failure> {
        let mut files = self.arguments.files.clone();
        files.named.retain(|(name, _)| program.inputs().iter().any(|input| input.name == *name));
        let found = inputs::find(program, &files)?;
        if found.reads_stdin() {
            return Err(Failure::Usage(
                "the REPL takes its entries from standard input, so no input can be read from there".to_owned(),
            ));
        }
        found.missing.iter().for_each(|name| say(format!("note: the input `{name}` has no file, so it is empty")));
        Ok(found)
    }

    fn why(&self, question: &str) -> Result<String, Failure> {
        let mut depth = 0;
        let is_between = |c: char| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            depth == 0 && c.is_whitespace()
        };
        let (expression, row) = question.split_once(is_between).unwrap_or((question, "botv"));
        let (program, resources) = (self.workspace.expression(expression)?, &self.arguments.resources);
        let element = why::element(row, resources)?;
        let question = why::Question { output: "it".to_owned(), expression: Some(expression.to_owned()), element };
        Ok(why::ask(&program, self.files(&program)?, Some(question), resources)?.0.to_string())
    }

    fn evaluate(&self, expression: &str, label: &str) -> Result<(), Failure> {
        let program: Program = self.workspace.expression(expression)?;
        // The others have been told when their declarations were typed.
        let known = self.workspace.expression("()")?;
        warn(&Vec::from_iter(program.warnings().iter().filter(|own| !known.warnings().contains(own)).cloned()));
        let found = self.files(&program)?;
        let engine = self.arguments.resources.engine(&program).batch().start()?;
        let stopped = run::compute(&engine, found, self.arguments.resources.timeout, false, None)?;
        writeln!(std::io::stdout(), "{label}{}", abridged(&engine.snapshot("it")?))?;
        stopped.map_or(Ok(()), Err)
    }
}

fn abridged(snapshot: &Snapshot) -> String {
    let mut room = [0; MAX_SHOWN_BYTES];
    let mut cursor = std::io::Cursor::new(&mut room[..]);
    let (is_whole, length) = (write!(cursor, "{snapshot}").is_ok(), cursor.position() as usize);
    let text = room[..length].utf8_chunks().next().map_or("", |chunk| chunk.valid());
    match snapshot.count() {
        _ if is_whole => text.to_owned(),
        Some(count) => format!("{} ...}} ({count} elements)", &text[..text.rfind(' ').unwrap_or(text.len())]),
        None => format!("{} ...", &text[..text.rfind(' ').unwrap_or(text.len())]),
    }
}
