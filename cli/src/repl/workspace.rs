//! The declarations of a session. Each evaluation compiles them afresh, with its expression.

use crate::failure::{Failure, say, warn};
use lamvee::{Compiler, Error, Program};
use std::path::{Path, PathBuf};

pub struct Workspace {
    compiler: Compiler,
    /// Loaded files, with their text.
    files: Vec<(PathBuf, String)>,
    typed: Vec<String>,
    /// Definitions that name something which is not defined yet, as the first of two mutually recursive ones must.
    waiting: Vec<String>,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.split("--").next().unwrap_or(line).split_whitespace())
}

pub fn first_word(text: &str) -> &str {
    words(text).next().unwrap_or("")
}

pub fn is_declaration(text: &str) -> bool {
    ["def", "input", "import", "order", "output"].contains(&first_word(text)) || text.starts_with("\\/")
}

/// The name that a declaration starts by declaring.
fn declared(text: &str) -> &str {
    words(text).nth(1).and_then(|word| word.split(['=', '(', '{']).next()).unwrap_or("")
}

impl Workspace {
    pub fn new(compiler: Compiler) -> Workspace {
        Workspace { compiler, files: vec![], typed: vec![], waiting: vec![] }
    }

    pub fn text(&self) -> String {
        self.files
            .iter()
            .map(|(_, text)| text)
            .chain(&self.typed)
            .map(|text| format!("{}\n", text.trim_end()))
            .collect()
    }

    /// Paths are relative to the file that was loaded last.
    fn compiler(&self) -> Compiler {
        let folder = self.files.last().and_then(|(path, _)| path.parent()).unwrap_or(Path::new(""));
        self.compiler.clone().path(folder.join("<session>"))
    }

    pub fn expression(&self, expression: &str) -> Result<Program, Error> {
        self.compiler().expression(expression).compile(&self.text())
    }

    pub fn type_of(&self, expression: &str) -> Result<String, Error> {
        let analysis = self.compiler().expression(expression).analyze(&self.text());
        if analysis.diagnostics().iter().any(|found| found.severity() == lamvee::Severity::Error) {
            return Err(Error::Compile(analysis.diagnostics().to_vec()));
        }
        warn(analysis.diagnostics());
        Ok(analysis.outline().pop().and_then(|it| it.detail).unwrap_or_else(|| "any".to_owned()))
    }

    /// Checks the declarations with some more. As an expression's scope, none of them counts as unused.
    fn check_with(&self, more: &[String]) -> Result<Program, Error> {
        self.compiler().expression("()").compile(&format!("{}{}", self.text(), more.join("\n")))
    }

    pub fn names(&self) -> Vec<String> {
        self.check_with(&[])
            .map_or(Vec::new(), |program| program.names().filter(|&name| name != "it").map(str::to_owned).collect())
    }

    pub fn load(&mut self, path: &Path) -> Result<Program, Failure> {
        let program = self.compiler.clone().load(path)?;
        warn(program.warnings());
        let before = self.files.clone();
        self.files.retain(|(other, _)| other != path);
        let text = if program.is_souffle() { import_of(path)? } else { program.source().to_owned() };
        self.files.push((path.to_owned(), text));
        self.check_with(&[]).inspect_err(|_| self.files = before)?;
        Ok(program)
    }

    /// Keeps a declaration, and gives its name if it is an output.
    pub fn declare(&mut self, entry: &str) -> Result<Option<String>, Failure> {
        if entry.starts_with("\\/") {
            let last = self
                .typed
                .pop()
                .ok_or_else(|| Failure::Usage("there is no definition for this line to go on from".to_owned()))?;
            let longer = format!("{last}\n  {entry}");
            let checked = self.check_with(std::slice::from_ref(&longer));
            self.typed.push(if checked.is_ok() { longer } else { last });
            return checked.map(|_| None).map_err(Failure::from);
        }
        let (name, known) = (declared(entry), self.check_with(&[])?);
        self.waiting.retain(|other| declared(other) != name);
        let together = [&self.waiting[..], &[entry.to_owned()]].concat();
        let (program, kept) = match self.check_with(&together).map(|program| (program, together)) {
            Ok((program, kept)) => {
                self.waiting.clear();
                (program, kept)
            }
            Err(_) => (
                self.check_with(&[entry.to_owned()]).inspect_err(|error| self.hold_back(entry, error))?,
                vec![entry.to_owned()],
            ),
        };
        warn(
            &program
                .warnings()
                .iter()
                .filter(|warning| !known.warnings().contains(warning))
                .cloned()
                .collect::<Vec<_>>(),
        );
        if first_word(entry) == "def" && self.typed.iter().any(|other| declared(other) == name) {
            say(format!("note: this is joined with the earlier `{name}`; to replace that, first :forget {name}"));
        }
        self.typed.extend(kept);
        Ok((first_word(entry) == "output").then(|| name.to_owned()))
    }

    fn hold_back(&mut self, entry: &str, error: &Error) {
        if matches!(error, Error::Compile(errors) if errors.iter().all(|found| found.message().starts_with("unknown name")))
        {
            say(format!("note: `{}` is set aside until the names below are defined", declared(entry)));
            self.waiting.push(entry.to_owned());
        }
    }

    /// What used the name waits for its new definition.
    pub fn forget(&mut self, name: &str) -> Result<(), Failure> {
        let before = self.typed.len() + self.waiting.len();
        [&mut self.typed, &mut self.waiting]
            .into_iter()
            .for_each(|entries| entries.retain(|entry| declared(entry) != name));
        if before == self.typed.len() + self.waiting.len() {
            return Err(Failure::Usage(format!("nothing typed here declares `{name}`")));
        }
        while let Err(Error::Compile(errors)) = self.check_with(&[]) {
            let mut line = self.text().lines().count() + 1;
            let broken = self.typed.iter().rposition(|entry| {
                line -= entry.trim_end().lines().count();
                line <= errors[0].line()
            });
            let Some(broken) = broken else { break };
            say(format!("note: `{}` is set aside until `{name}` is defined again", declared(&self.typed[broken])));
            self.waiting.push(self.typed.remove(broken));
        }
        Ok(())
    }
}

/// A Soufflé program becomes a module, with the name of its file.
fn import_of(path: &Path) -> std::io::Result<String> {
    let name =
        path.file_stem().unwrap_or_default().to_string_lossy().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    Ok(format!("import {} as {name}", lamvee::Value::from(&*std::path::absolute(path)?.to_string_lossy())))
}
