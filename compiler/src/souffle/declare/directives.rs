//! `.input`, `.output`, `.printsize` and `.limitsize`.

use super::{Declarations, Scope};
use crate::souffle::syntax::ast;
use crate::souffle::{Checked, Directive, Medium, Purpose};
use crate::source::{Diagnostic, printable};
use std::path::PathBuf;

const OPTIONS: [&str; 11] =
    ["IO", "name", "filename", "delimiter", "headers", "rfc4180", "columns", "compress", "no-warn", "format", "dbname"];

impl ast::Directive {
    fn option(&self, key: &str) -> Option<&str> {
        self.options.iter().rfind(|(name, _)| *name.text == *key).map(|(_, value)| value.as_str())
    }

    fn error(&self, key: &str, message: impl Into<String>) -> Diagnostic {
        let name = self.options.iter().map(|(name, _)| name).rfind(|name| *name.text == *key);
        Diagnostic::error(name.unwrap_or(&self.relations[0]).span, message)
    }

    fn positions(&self, columns: usize) -> Checked<Vec<usize>> {
        let Some(listed) = self.option("columns").filter(|listed| !listed.is_empty()) else {
            return Ok((0..columns).collect());
        };
        let positions: Option<Vec<usize>> = listed.split(':').map(|position| position.trim().parse().ok()).collect();
        let wrong = || self.error("columns", format!("expected {columns} positions from 0, with `:` between them"));
        positions.filter(|positions| positions.len() == columns).ok_or_else(wrong)
    }
}

impl Declarations<'_> {
    pub(super) fn add_directive(
        &mut self,
        written: &ast::Directive,
        scope: &Scope,
        pragmas: &[(String, String)],
        found: &mut Vec<Diagnostic>,
    ) -> Checked<()> {
        let (purpose, stream, extension, pragma) = match &*written.keyword {
            "input" => (Purpose::Input, "stdin", "facts", "fact-dir"),
            "output" => (Purpose::Output, "stdout", "csv", "output-dir"),
            "printsize" => (Purpose::PrintSize, "stdout", "", ""),
            _ => return self.limit_size(written, scope),
        };
        let json = Medium::Json { has_objects: written.option("format") == Some("object") };
        let (medium, is_file, extension) = match written.option("IO").unwrap_or("file") {
            _ if purpose == Purpose::PrintSize => (Medium::Text, false, extension),
            "file" => (Medium::Text, true, extension),
            other if other == stream => (Medium::Text, false, extension),
            "json" => (json, false, "json"),
            "jsonfile" => (json, true, "json"),
            "sqlite" => (Medium::Sqlite, true, "sqlite"),
            other => {
                let error = written.error("IO", format!("there is no `IO={}` here", printable(other)));
                return Err(error.help(format!("there are `file`, `{stream}`, `json`, `jsonfile` and `sqlite`")));
            }
        };
        let named_file = written.option("filename").or(written.option("dbname").filter(|_| medium == Medium::Sqlite));
        for (name, _) in written.options.iter().filter(|(name, _)| !OPTIONS.contains(&&*name.text)) {
            let warning = Diagnostic::warning(name.span, format!("the option `{}` has no effect", name.text));
            found.push(warning.suggest(&name.text, OPTIONS));
        }
        let is_set = |key: &str| written.option(key) == Some("true");
        let delimiter =
            written.option("delimiter").unwrap_or(if is_set("rfc4180") { "," } else { "\t" }).replace("\\t", "\t");
        if delimiter.is_empty() || delimiter.contains('\n') || is_set("rfc4180") && delimiter.contains('"') {
            return Err(written.error("delimiter", "this cannot tell one field from the next"));
        }
        let is_compressed =
            purpose == Purpose::Output && is_file && medium == Medium::Text && written.option("compress").is_some();
        for name in &written.relations {
            let id = self.relation(name, scope)?;
            let (relation, declared) = self.relations.get_index_mut(id.index()).expect("an id is a position");
            declared.is_input |= purpose == Purpose::Input;
            let title = written.option("name").unwrap_or(relation).to_owned();
            let usual = format!("{title}.{extension}{}", if is_compressed { ".gz" } else { "" });
            self.directives.push(Directive {
                purpose,
                relation: relation.clone(),
                schema: declared.schema.clone(),
                file: is_file.then(|| named_file.unwrap_or(&usual).into()),
                folder: pragmas.iter().rfind(|(key, _)| key == pragma).map(|(_, folder)| PathBuf::from(folder)),
                title,
                medium,
                delimiter: delimiter.clone(),
                has_headers: is_set("headers"),
                is_rfc4180: is_set("rfc4180"),
                is_compressed,
                positions: written.positions(declared.schema.columns.len())?,
                may_be_missing: is_set("no-warn"),
                is_used: true,
            });
        }
        Ok(())
    }

    fn limit_size(&mut self, written: &ast::Directive, scope: &Scope) -> Checked<()> {
        let limit = written.option("n").and_then(|n| n.parse().ok());
        let limit = limit.ok_or_else(|| written.error("n", "`.limitsize` needs a number of rows, as in `(n=1000)`"))?;
        for name in &written.relations {
            let id = self.relation(name, scope)?;
            self.relations[id.index()].limit = Some(limit);
        }
        Ok(())
    }
}
