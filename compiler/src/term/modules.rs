//! Loads a program's files, and gathers their declarations into one [`Program`].

use super::desugar::{Desugarer, Namespace};
use super::{DefId, Definition, Program, Recursion, TermId};
use crate::constant::{ConstId, Constant};
use crate::imports::{MAX_SOURCE_BYTES, read_once};
use crate::input::InputId;
use crate::interface::Input;
use crate::interface::{Given, Question};
use crate::order::Order;
use crate::source::{Diagnostic, EXPRESSION, File, Severity, Sources, Span, printable};
use crate::syntax::ast::{Arena, Clause, Declaration, Expr, InputDeclaration, Name, Pattern};
use crate::syntax::{parse, parse_expression};
use crate::util::deeper;
use hashbrown::HashMap;
use lasso::Spur;
use std::path::{Path, PathBuf};

/// What to compile.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    pub text: &'a str,
    /// Where the text came from. Imports and `from` paths are relative to it, or else to the working directory.
    pub path: Option<&'a Path>,
    /// An expression in the scope of the text. It becomes the only output, with the name `it`.
    pub expression: Option<&'a str>,
    pub settings: Option<&'a crate::souffle::Settings>,
}

/// A query of the program that the same request has given before. Its files are not read again.
#[derive(Clone, Copy)]
pub struct Asked<'a> {
    pub program: &'a Program,
    pub question: &'a Question,
}

/// The parts of a definition, as the declarations give them.
#[derive(Default)]
pub(super) struct Parts {
    pub module: usize,
    pub clauses: Vec<Clause>,
    pub input: Option<InputId>,
    pub relation: Option<(usize, usize)>,
    /// The names that are local variables in its clauses, with their values.
    pub parameters: Vec<(Spur, InputId)>,
}

#[derive(Default)]
pub(super) struct Loader {
    pub sources: Sources,
    pub arena: Arena,
    pub program: Program,
    pub diagnostics: Vec<Diagnostic>,
    pub modules: Vec<Namespace>,
    pub parts: Vec<Parts>,
    declarations: Vec<(Span, DefId)>,
    chains: Vec<Vec<(ConstId, Span)>>,
    /// Modules by their canonical path, or by their name if they are standard.
    known: HashMap<PathBuf, usize>,
    /// The chain of imports being followed: each module, and its file.
    loading: Vec<(usize, u32)>,
}

/// Parses, resolves and desugars. There is a program unless one of the diagnostics is an error.
pub fn elaborate(request: Request<'_>, asked: Option<Asked<'_>>) -> (Option<Program>, Sources, Vec<Diagnostic>) {
    let _span = tracing::info_span!("elaborate").entered();
    let (program, sources, diagnostics) = load(request, asked).desugar();
    let has_failed = diagnostics.iter().any(|found| found.severity == Severity::Error);
    ((!has_failed).then_some(program), sources, diagnostics)
}

/// For an editor: whatever there is of a program, however wrong its text.
pub fn salvage(request: Request<'_>) -> (Program, Sources, Vec<Diagnostic>) {
    load(request, None).desugar()
}

fn load(request: Request<'_>, asked: Option<Asked<'_>>) -> Loader {
    let mut loader = Loader::default();
    loader.program.imported = asked.map(|asked| asked.program.imported.clone()).unwrap_or_default();
    let name = request.path.map_or("<program>".to_owned(), |path| path.display().to_string());
    loader.known.extend(request.path.and_then(|path| path.canonicalize().ok()).map(|path| (path, 0)));
    loader.program.settings = request.settings.cloned().unwrap_or_default();
    loader.module(
        File { name, text: request.text.to_owned(), standard: false },
        request.path.unwrap_or(Path::new("")),
        "",
    );
    match (asked, request.expression) {
        (Some(asked), _) => loader.query(asked),
        (_, Some(text)) => loader.expression(text),
        _ => {}
    }
    loader
}

impl Loader {
    fn desugar(self) -> (Program, Sources, Vec<Diagnostic>) {
        let Loader { sources, mut arena, mut program, mut diagnostics, modules, parts, chains, declarations, .. } =
            self;
        // Once a declaration cannot be read, further errors may only follow from that.
        let mut doubtful = Vec::new();
        let has_failed = diagnostics.iter().any(|found| found.severity == Severity::Error);
        let errors = if has_failed { &mut doubtful } else { &mut diagnostics };
        program.constants = std::mem::take(&mut arena.constants);
        match Order::new(&chains, &program.constants) {
            Ok(order) => program.order = order,
            Err(error) => errors.push(error),
        }
        let mut written = Desugarer::new(&arena, &modules, &parts, &mut program, errors).definitions();
        program.read_times(errors);
        program.recursion = Recursion::analyze(&program, errors);

        let literal =
            |(expr, span): &(Expr, Span)| if let Expr::Literal(id) = *expr { Some((id, *span)) } else { None };
        let pattern =
            |(own, span): &(Pattern, Span)| if let Pattern::Literal(id) = *own { Some((id, *span)) } else { None };
        for (id, span) in arena.exprs.iter().filter_map(literal).chain(arena.patterns.iter().filter_map(pattern)) {
            if let Constant::Symbol(_) = program.constants.get(id) {
                written.symbols.entry(id).or_default().push(span);
            }
        }
        let members = |module: usize| modules[module].definitions.iter().map(|(&name, &def)| (name, def)).collect();
        written.imports = modules[0].imports.iter().map(|(&name, &module)| (name, members(module))).collect();
        written.declarations.extend(declarations);
        (written.patterns, written.names) = (arena.patterns, arena.names);
        program.written = written.into();
        (program, sources, diagnostics)
    }

    fn add_file(&mut self, mut file: File) -> u32 {
        let id = self.sources.files.len() as u32;
        if file.text.len() > MAX_SOURCE_BYTES {
            let message = format!("this source is too large: the limit is {} MiB", MAX_SOURCE_BYTES >> 20);
            let error = Diagnostic::error(Span { file: id, start: 0, end: 0 }, message);
            self.diagnostics.push(error.help("keep data in files, and declare them with `input`"));
            file.text.clear();
        }
        self.sources.files.push(file);
        id
    }

    /// Loads a module and its imports. `prefix` goes before the names of its definitions in messages.
    fn module(&mut self, file: File, path: &Path, prefix: &str) -> usize {
        let module = self.modules.len();
        self.modules.push(Namespace { is_standard: file.standard, ..Namespace::default() });
        let file = self.add_file(file);
        if module == 0 && self.program.settings.is_souffle
            || super::souffle::is_souffle(path, &self.sources.files[file as usize].text)
        {
            self.souffle_module(module, (file, path), prefix);
            return module;
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        self.loading.push((module, file));
        let (mut outputs, text) = (Vec::new(), &self.sources.files[file as usize].text);
        for declaration in parse(file, text, &mut self.arena, &mut self.diagnostics) {
            match declaration {
                Declaration::Def { name, clause } => {
                    let def = self.define(module, name, prefix);
                    self.parts[def.index()].clauses.push(clause);
                }
                Declaration::Output { name, columns } => outputs.push((name, columns)),
                Declaration::Input(input) => {
                    let def = self.define(module, input.name, prefix);
                    self.parts[def.index()].input = Some(InputId::new(self.program.inputs.len()));
                    self.input(input, folder);
                }
                Declaration::Broken(name) => _ = self.define(module, name, prefix),
                Declaration::Import { name, path } => match deeper(|| self.import(name, path, folder)) {
                    Ok(imported) => {
                        if self.modules[module].imports.insert(name.text, imported).is_some_and(|old| old != imported) {
                            self.diagnostics.push(Diagnostic::error(name.span, "two modules have this name"));
                        }
                    }
                    Err(error) => self.diagnostics.push(error),
                },
                Declaration::Order(chain) => self.chains.push(chain),
            }
        }
        self.loading.pop();
        if module == 0 {
            self.modules[0].outputs = outputs;
        }
        module
    }

    fn define(&mut self, module: usize, name: Name, prefix: &str) -> DefId {
        let def = *self.modules[module].definitions.entry(name.text).or_insert_with(|| {
            let text = format!("{prefix}{}", self.arena.names.resolve(&name.text));
            let definition = Definition { name: text, span: name.span, body: TermId::default(), anonymous: false };
            self.program.definitions.push(definition);
            self.parts.push(Parts { module, ..Parts::default() });
            DefId::new(self.parts.len() - 1)
        });
        self.declarations.push((name.span, def));
        def
    }

    fn input(&mut self, InputDeclaration { name, columns, has_records, key, file }: InputDeclaration, folder: &Path) {
        let Arena { names, constants, .. } = &mut self.arena;
        let text = |name: Name| names.resolve(&name.text);
        if self.program.inputs.iter().any(|other| other.name == text(name)) {
            self.diagnostics
                .push(Diagnostic::error(name.span, format!("the input `{}` is declared twice", text(name))));
        }
        let mut positions = Vec::new();
        for part in key {
            match columns.iter().position(|(column, _)| column.text == part.text) {
                Some(position) if !positions.contains(&position) => positions.push(position),
                Some(_) => self.diagnostics.push(Diagnostic::error(part.span, "the key has this column already")),
                None => {
                    let error =
                        Diagnostic::error(part.span, format!("`{}` has no column `{}`", text(name), text(part)));
                    self.diagnostics.push(error.suggest(text(part), columns.iter().map(|&(column, _)| text(column))));
                }
            }
        }
        let is_optional = columns.iter().any(|(_, kind)| kind.is_optional);
        self.program.inputs.push(Input {
            name: text(name).to_owned(),
            span: name.span,
            fields: has_records.then(|| columns.iter().map(|&(column, _)| constants.symbol(text(column))).collect()),
            columns: columns.iter().map(|&(column, kind)| (text(column).to_owned(), kind)).collect(),
            key: positions,
            file: file.map(|file| folder.join(file)),
            ..Input::default()
        });
        if is_optional {
            // A symbol must be a constant to have the same word in every process.
            self.arena.constants.symbol("null");
        }
    }

    fn import(&mut self, name: Name, path: Option<(String, Span)>, folder: &Path) -> Result<usize, Diagnostic> {
        let alias = self.arena.names.resolve(&name.text).to_owned();
        let (key, file, span) = match &path {
            None => (PathBuf::from(&alias), standard_module(&alias, name.span)?, name.span),
            Some((path, span)) => {
                let path = folder.join(path);
                let shown = printable(&path.display().to_string());
                let unreadable = |why| Diagnostic::error(*span, format!("cannot read the module {shown}: {why}"));
                let (key, text) = read_once(&path, &mut self.program.imported).map_err(unreadable)?;
                (key, File { name: shown, text, standard: false }, *span)
            }
        };
        let Some(&known) = self.known.get(&key) else {
            self.known.insert(key, self.modules.len());
            let own_path = folder.join(path.map_or(alias.clone(), |(path, _)| path));
            return Ok(self.module(file, &own_path, &format!("{alias}.")));
        };
        let Some(start) = self.loading.iter().position(|&(module, _)| module == known) else { return Ok(known) };
        let chain = self.loading[start..].iter().chain([&self.loading[start]]);
        let names: Vec<&str> = chain.map(|&(_, file)| self.sources.files[file as usize].name.as_str()).collect();
        Err(Diagnostic::error(span, format!("the imports form a cycle: {}", names.join(" -> "))))
    }

    fn query(&mut self, Asked { program, question }: Asked<'_>) {
        (self.program.is_query, self.program.is_given_bounds) = (true, question.has_bounds);
        self.program.borrows_rows = question.borrows_rows;
        let declared = self.parts.len();
        self.expression(&question.expression);
        let Some(&answer) = self.program.outputs.first() else { return };
        let mut input = |name: &str, def: DefId, given: &Given| {
            let (name, span) = (name.to_owned(), self.program.definitions[def].span);
            self.program.inputs.push(Input { name, span, given: Some(given.clone()), ..Input::default() });
            InputId::new(self.program.inputs.len() - 1)
        };
        for (name, given) in &question.parameters {
            let parameter = (self.arena.names.get_or_intern(name), input(name, answer, given));
            self.parts[answer.index()].parameters.push(parameter);
        }
        for (output, given) in &question.kept {
            // An output that was itself an expression has no name that a query could use.
            let def = Some(program.kept_definition(*output)).filter(|def| def.index() < declared);
            let mut given = given.clone();
            given.template.rename_fields(&mut |name| self.arena.constants.intern(program.constants.get(name).clone()));
            let input =
                Some(input(&program.definitions[program.kept_definition(*output)].name, def.unwrap_or(answer), &given));
            if let Some(def) = def {
                self.parts[def.index()] = Parts { input, ..Parts::default() };
            }
        }
    }

    fn expression(&mut self, text: &str) {
        let file = self.add_file(File { name: EXPRESSION.to_owned(), text: text.to_owned(), standard: false });
        let body = match parse_expression(file, &self.sources.files[file as usize].text, &mut self.arena) {
            Ok(body) => body,
            Err(error) => return self.diagnostics.push(error),
        };
        let span = self.arena.exprs[body].1;
        // An expression has no room for an `import`, so it gets the standard modules that it seems to name.
        for (module, _) in lamvee_stdlib::MODULES.iter().filter(|(module, _)| text.contains(&format!("{module}."))) {
            let name = Name { text: self.arena.names.get_or_intern(module), span };
            if let Ok(imported) = self.import(name, None, Path::new("")) {
                self.modules[0].imports.entry(name.text).or_insert(imported);
            }
        }
        // The expression may read any relation.
        self.program.directives.retain(|directive| directive.purpose == crate::souffle::Purpose::Input);
        self.program.directives.iter_mut().for_each(|directive| directive.is_used = true);
        self.program.outputs = vec![DefId::new(self.parts.len())];
        self.program.definitions.push(Definition {
            name: "it".into(),
            span,
            body: TermId::default(),
            anonymous: false,
        });
        self.parts.push(Parts { clauses: vec![Clause { params: vec![], body }], ..Parts::default() });
        self.modules[0].outputs.clear();
    }
}

fn standard_module(name: &str, span: Span) -> Result<File, Diagnostic> {
    match lamvee_stdlib::MODULES.iter().find(|(known, _)| *known == name) {
        Some((_, text)) => Ok(File { name: format!("<{name}>"), text: (*text).to_owned(), standard: true }),
        None => Err(Diagnostic::error(span, format!("there is no standard module `{name}`"))
            .help(format!("import a file of your own with `import \"{name}.lv\" as {name}`"))
            .suggest(name, lamvee_stdlib::MODULES.iter().map(|(known, _)| *known))),
    }
}
