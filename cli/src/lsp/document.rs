//! One open text, and the answers to an editor's questions about it.

use super::text::{Text, path_of, uri_of};
use lamvee::{Analysis, Compiler, Severity, Symbol, SymbolKind};
use serde_json::{Value, json};
use std::cell::OnceCell;

pub struct Document {
    uri: String,
    /// Its name in diagnostics.
    file: String,
    compiler: Compiler,
    text: Text,
    pub version: Value,
    /// It is made when it is first needed, so a burst of changes costs only one.
    analysis: OnceCell<Analysis>,
}

/// The protocol's `SymbolKind` and `CompletionItemKind`.
fn kinds(kind: SymbolKind) -> (u8, u8) {
    match kind {
        SymbolKind::Function => (12, 3),
        SymbolKind::Input => (11, 8),
        SymbolKind::Field => (8, 5),
        SymbolKind::Module => (2, 9),
        SymbolKind::Type => (23, 22),
        SymbolKind::Keyword => (20, 14),
        SymbolKind::Variable => (13, 6),
        _ => (14, 21),
    }
}

impl Document {
    pub fn new(uri: &str, text: &str, compiler: Compiler) -> Document {
        let path = path_of(uri);
        let (file, compiler) = (path.display().to_string(), compiler.path(path));
        Document {
            uri: uri.to_owned(),
            file,
            compiler,
            text: Text::new(text.to_owned()),
            version: Value::Null,
            analysis: OnceCell::new(),
        }
    }

    /// A change without a range replaces the whole text.
    pub fn change(&mut self, change: &Value) {
        let (new, range) = (change["text"].as_str().unwrap_or_default(), &change["range"]);
        let old = if range.is_null() {
            [0, self.text.content.len()]
        } else {
            ["start", "end"].map(|end| self.text.offset(&range[end]))
        };
        let mut content = std::mem::take(&mut self.text.content);
        content.replace_range(old[0]..old[1].max(old[0]), new);
        self.text = Text::new(content);
        self.forget();
    }

    /// For when a file that it may import has changed.
    pub fn forget(&mut self) {
        self.analysis.take();
    }

    fn analysis(&self) -> &Analysis {
        self.analysis.get_or_init(|| self.compiler.analyze(&self.text.content))
    }

    /// What is wrong in another file is shown at the start of this one.
    pub fn diagnostics(&self) -> Value {
        let each = |found: &lamvee::Diagnostic| {
            let is_own = found.file() == self.file;
            let place =
                if is_own { String::new() } else { format!("{}:{}:{}: ", found.file(), found.line(), found.column()) };
            json!({
                "range": self.text.range(if is_own { self.text.bytes(found) } else { 0..0 }),
                "severity": if found.severity() == Severity::Error { 1 } else { 2 },
                "source": "lamvee",
                "message": format!("{place}{}{}", found.message(), found.help().map_or(String::new(), |help| format!("\nhelp: {help}"))),
            })
        };
        self.analysis().diagnostics().iter().map(each).collect()
    }

    /// In plain text, so that a comment is never taken for markup.
    pub fn hover(&self, position: &Value) -> Option<Value> {
        let Symbol { name, detail, comment, .. } = self.analysis().at(self.text.offset(position))?;
        let text = format!(
            "{name}: {}{}",
            detail.as_deref().unwrap_or("any"),
            comment.map_or(String::new(), |own| format!("\n\n{own}"))
        );
        Some(json!({"contents": {"kind": "plaintext", "value": text}}))
    }

    pub fn definition(&self, position: &Value) -> Option<Value> {
        let (file, bytes) = self.analysis().at(self.text.offset(position))?.declaration?;
        if file == self.file {
            return Some(json!({"uri": self.uri, "range": self.text.range(bytes)}));
        }
        let other = Text::new(std::fs::read_to_string(&file).ok()?);
        Some(json!({"uri": uri_of(file.as_ref()), "range": other.range(bytes)}))
    }

    pub fn completions(&self, position: &Value) -> Value {
        let item = |own: Symbol| json!({"label": own.name, "kind": kinds(own.kind).1, "detail": own.detail, "documentation": own.comment});
        self.analysis().completions(self.text.offset(position)).into_iter().map(item).map(without_nulls).collect()
    }

    pub fn outline(&self) -> Value {
        let item = |own: Symbol| {
            let range = self.text.range(own.declaration?.1);
            Some(
                json!({"name": own.name, "kind": kinds(own.kind).0, "detail": own.detail, "range": range, "selectionRange": range}),
            )
        };
        self.analysis().outline().into_iter().filter_map(item).map(without_nulls).collect()
    }
}

/// An optional field of the protocol is left out, and is not `null`.
pub fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    object
}
