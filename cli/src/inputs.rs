//! Finds the file of each input: `-i` wins over `-F`, which wins over `from`.

use crate::arguments::Files;
use crate::failure::Failure;
use lamvee::{Directive, Engine, Format, Input, Program, Source};
use std::path::{Path, PathBuf};

/// Each input's name, with a file for it.
pub struct Found {
    files: Vec<(String, PathBuf)>,
    options: Files,
    /// Each `.input` of a Soufflé program that is to be followed, with its file.
    directed: Vec<(Directive, Option<PathBuf>)>,
    /// The inputs that have none.
    pub missing: Vec<String>,
    /// A file that an `.input` names, and that is not there.
    lacking: Option<PathBuf>,
}

pub fn find(program: &Program, files: &Files) -> Result<Found, Failure> {
    find_some(program, files, |_| true)
}

/// The files of the inputs that are wanted.
pub fn find_some(program: &Program, files: &Files, is_wanted: impl Fn(&str) -> bool) -> Result<Found, Failure> {
    let declared: Vec<&str> = program.inputs().iter().map(|input| input.name.as_str()).collect();
    let mut mentioned = files.named.iter().map(|(name, _)| name).chain(files.input_header.iter().flatten());
    if let Some(name) = mentioned.find(|name| !declared.contains(&name.as_str())) {
        let known = if declared.is_empty() {
            "it has none".to_owned()
        } else {
            format!("its inputs are {}", declared.join(", "))
        };
        return Err(Failure::Usage(format!("the program has no input `{name}`: {known}")));
    }
    if files.named.iter().filter(|(_, file)| is_stdin(file)).count() > 1 {
        return Err(Failure::Usage("only one input can be read from standard input".to_owned()));
    }
    // Once a state folder has all the rows, the files that they came from may be gone.
    let needs_files = declared.is_empty() || declared.iter().any(|name| is_wanted(name));
    if let Some(folder) = files.folder.as_ref().filter(|folder| needs_files && !folder.is_dir()) {
        return Err(Failure::Input(format!("there is no folder {}", folder.display())));
    }
    let mut found = Found { files: vec![], options: files.clone(), directed: vec![], missing: vec![], lacking: None };
    for input in program.inputs().iter().filter(|input| is_wanted(&input.name)) {
        let mut own: Vec<PathBuf> =
            files.named.iter().filter(|(name, _)| *name == input.name).map(|(_, file)| file.clone()).collect();
        let mut directives =
            program.directives().iter().filter(|own| own.is_input() && own.relation() == input.name).peekable();
        if own.is_empty() && directives.peek().is_some() {
            directives.for_each(|directive| found.follow(directive));
            continue;
        }
        if own.is_empty() {
            own.extend(
                files.folder.as_deref().and_then(|folder| in_folder(folder, input)).or(input
                    .file
                    .as_ref()
                    .map(|file| Path::new(".").join(file))
                    .map(tidy)),
            );
        }
        found.missing.extend(own.is_empty().then(|| input.name.clone()));
        found.files.extend(own.into_iter().map(|file| (input.name.clone(), file)));
    }
    Ok(found)
}

/// The files for a run, which needs every input that an output depends on.
pub fn find_all(program: &Program, files: &Files) -> Result<Found, Failure> {
    let found = find(program, files)?.only_used();
    if let Some(file) = &found.lacking {
        return Err(Failure::Input(format!(
            "there is no file {}: give the folder of the inputs with -F",
            file.display()
        )));
    }
    if let Some(name) = found.missing.first() {
        let looked = files.folder.as_ref().map_or(String::new(), |folder| {
            format!(" ({} has no {name}.facts, .csv, .tsv, .jsonl or .parquet)", folder.display())
        });
        return Err(Failure::Input(format!(
            "the input `{name}` has no file{looked}: give one with -i {name}=FILE, or a folder with -F"
        )));
    }
    Ok(found)
}

/// A path without a leading `./`, unless that keeps it from meaning standard input.
fn tidy(path: PathBuf) -> PathBuf {
    path.strip_prefix(".").ok().filter(|short| !is_stdin(short)).map_or(path.clone(), Path::to_owned)
}

fn in_folder(folder: &Path, input: &Input) -> Option<PathBuf> {
    let endings = ["", ".gz"].into_iter().flat_map(|packed| Format::ALL.iter().map(move |format| (format, packed)));
    let candidates =
        endings.map(|(format, packed)| folder.join(format!("{}.{}{packed}", input.name, format.extension())));
    let mut present = candidates.filter(|file| file.exists());
    let (first, other) = (present.next()?, present.next());
    other.into_iter().for_each(|other| {
        crate::failure::say(format!("warning: reading {}, and not {}", first.display(), other.display()))
    });
    Some(first)
}

pub fn is_stdin(file: &Path) -> bool {
    file == Path::new("-")
}

impl Found {
    fn follow(&mut self, directive: &Directive) {
        match directive.file(self.options.folder.as_deref()) {
            Some(file) if !file.exists() => {
                if directive.is_used() && !directive.is_optional() {
                    self.missing.push(directive.relation().to_owned());
                    self.lacking.get_or_insert(file);
                }
            }
            file => self.directed.push((directive.clone(), file)),
        }
    }

    pub fn reads_stdin(&self) -> bool {
        self.files.iter().any(|(_, file)| is_stdin(file)) || self.directed.iter().any(|(_, file)| file.is_none())
    }

    /// Leaves out the files of a Soufflé program that no output depends on, as Soufflé does.
    fn only_used(mut self) -> Found {
        self.directed.retain(|(directive, _)| directive.is_used());
        self
    }

    pub fn load(&self, engine: &Engine) -> Result<(), lamvee::Error> {
        let paths = self.directed.iter().flat_map(|(_, file)| file).chain(self.files.iter().map(|(_, file)| file));
        crate::memory::expect_input(paths.filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum());
        for (directive, file) in &self.directed {
            let source = file.as_ref().map_or_else(|| Source::reader("<stdin>", std::io::stdin()), Source::file);
            engine.load(
                directive.relation(),
                self.options.encoding.iter().fold(source.directed(directive), Source::encoding),
            )?;
        }
        self.files.iter().try_for_each(|(name, file)| {
            let mut source =
                if is_stdin(file) { Source::reader("<stdin>", std::io::stdin()) } else { Source::file(file) };
            if let (None, Some(format)) = (Format::of(file), self.options.input_format) {
                source = source.format(format);
            }
            if self.options.input_header.as_ref().is_some_and(|names| names.is_empty() || names.contains(name)) {
                source = source.header();
            }
            engine.load(name, self.options.encoding.iter().fold(source, Source::encoding))
        })
    }
}
