//! What starts with a dot.

use super::ast::{Applied, Component, Directive, Fields, Functor, Lattice, Name, Plan, Relation, TypeBody};
use super::{Parser, refusal};
use crate::souffle::Checked;
use crate::souffle::text::{Class, Token};

const QUALIFIERS: [&str; 12] = [
    "overridable",
    "inline",
    "no_inline",
    "magic",
    "no_magic",
    "brie",
    "btree",
    "btree_delete",
    "eqrel",
    "input",
    "output",
    "printsize",
];

impl Parser {
    /// Adds a declaration or a clause to the component.
    pub(super) fn item(&mut self, component: usize) -> Checked<()> {
        if self.peek().class != Class::Keyword {
            let clause = self.clause()?;
            self.parsed.components[component].clauses.push(clause);
            return Ok(());
        }
        let keyword = self.next();
        match &*keyword.text {
            "decl" => self.relation(component)?,
            "type" | "number_type" | "symbol_type" => {
                let declared = (self.name()?, self.type_body(&keyword)?);
                self.parsed.components[component].types.push(declared);
            }
            "comp" => self.nested(|parser| parser.component(component))?,
            "init" => {
                let name = self.name()?;
                let applied = self.expect("=").and_then(|()| self.applied())?;
                self.parsed.components[component].instances.push((name, applied));
            }
            "override" => {
                let name = self.name()?;
                self.parsed.components[component].overrides.push(name);
            }
            "pragma" => {
                let key = self.take(Class::Text, "a string")?.unquoted()?;
                let value = if self.peek().class == Class::Text { self.next().unquoted()? } else { String::new() };
                self.parsed.pragmas.push((key, value));
            }
            "plan" => {
                let plans = self.separated(",", Self::plan)?;
                if let Some(clause) = self.parsed.components[component].clauses.last_mut() {
                    clause.plans = plans;
                }
            }
            "functor" => {
                let name = self.name()?;
                // A parameter's own name is optional.
                let parameters = self.enclosed(["(", ")"], |parser| parser.separated(":", Self::qualified_name))?;
                let parameters = parameters.into_iter().filter_map(|mut names| names.pop()).collect();
                let result = self.expect(":").and_then(|()| self.qualified_name())?;
                let is_stateful = self.eat("stateful");
                self.parsed.functors.push(Functor { name, parameters, result, is_stateful });
            }
            "lattice" => {
                let name = self.name()?;
                self.expect("<").and_then(|()| self.expect(">"))?;
                let parts = self.enclosed(["{", "}"], |parser| {
                    let part = parser.name()?;
                    if !parser.eat("->") {
                        parser.expect("-").and_then(|()| parser.expect(">"))?;
                    }
                    Ok((part, parser.term()?))
                })?;
                self.parsed.components[component].lattices.push(Lattice { name, parts });
            }
            _ => {
                let relations = self.separated(",", Self::qualified_name)?;
                let options = if self.peek().is("(") { self.enclosed(["(", ")"], Self::option)? } else { Vec::new() };
                self.parsed.components[component].directives.push(Directive {
                    keyword: keyword.text,
                    relations,
                    options,
                });
            }
        }
        Ok(())
    }

    fn plan(&mut self) -> Checked<Plan> {
        let number = |parser: &mut Self| Ok(parser.take(Class::Number, "a number")?.text.parse().unwrap_or(usize::MAX));
        let (start, version) = (self.peek().span, number(self)?);
        let order = self.expect(":").and_then(|()| self.enclosed(["(", ")"], number))?;
        Ok(Plan { version, order, span: self.since(start) })
    }

    fn option(&mut self) -> Checked<(Name, String)> {
        let key = self.name()?;
        self.expect("=")?;
        let value = self.next();
        match value.class {
            Class::Text => Ok((key, value.unquoted()?)),
            Class::Name | Class::Number => Ok((key, value.text.to_string())),
            _ => Err(value.unexpected("a string, a name or a number")),
        }
    }

    fn field(&mut self) -> Checked<(Name, Name)> {
        Ok((self.name()?, self.expect(":").and_then(|()| self.qualified_name())?))
    }

    fn fields(&mut self, brackets: [&str; 2]) -> Checked<Fields> {
        self.enclosed(brackets, Self::field)
    }

    fn relation(&mut self, component: usize) -> Checked<()> {
        let names = self.separated(",", Self::name)?;
        if self.peek().is("=") {
            return Err(refusal(self.peek().span, "`debug_delta`"));
        }
        let column = |parser: &mut Self| Ok((parser.field()?, parser.eat("<") && parser.expect(">").map(|()| true)?));
        let (columns, are_lattices): (Fields, Vec<bool>) = self.enclosed(["(", ")"], column)?.into_iter().unzip();
        let lattices = (0..columns.len()).filter(|&column| are_lattices[column]).collect();
        let mut relation = Relation { names, columns, lattices, qualifiers: vec![], domains: vec![] };
        while QUALIFIERS.iter().any(|qualifier| self.peek().is(qualifier)) {
            relation.qualifiers.push(self.name()?);
        }
        if self.peek().is("choice") && self.token(self.at + 1).is("-") && self.token(self.at + 2).is("domain") {
            self.at += 3;
            relation.domains = self.separated(",", |parser| match parser.peek().is("(") {
                true => parser.enclosed(["(", ")"], Self::name),
                false => Ok(vec![parser.name()?]),
            })?;
        }
        let component = &mut self.parsed.components[component];
        for keyword in ["input", "output", "printsize"].into_iter().filter(|keyword| relation.is(keyword)) {
            let relations = relation.names.clone();
            component.directives.push(Directive { keyword: keyword.into(), relations, options: vec![] });
        }
        component.relations.push(relation);
        Ok(())
    }

    fn type_body(&mut self, keyword: &Token) -> Checked<TypeBody> {
        let within = |base: &str| TypeBody::Subtype(Name { text: base.into(), span: keyword.span });
        Ok(if *keyword.text == *"number_type" {
            within("number")
        } else if self.eat("<:") {
            TypeBody::Subtype(self.qualified_name()?)
        } else if !self.eat("=") {
            within("symbol")
        } else if self.peek().is("[") {
            TypeBody::Record(self.fields(["[", "]"])?)
        } else if self.token(self.at + 1).is("{") {
            TypeBody::Sum(self.separated("|", |parser| Ok((parser.name()?, parser.fields(["{", "}"])?)))?)
        } else {
            TypeBody::Within(self.separated("|", Self::qualified_name)?)
        })
    }

    fn applied(&mut self) -> Checked<Applied> {
        let name = self.name()?;
        let arguments = if self.peek().is("<") { self.enclosed(["<", ">"], Self::qualified_name)? } else { Vec::new() };
        Ok(Applied { name, arguments })
    }

    fn component(&mut self, parent: usize) -> Checked<()> {
        let (header, mut bases) = (self.applied()?, Vec::new());
        while self.eat(":") || self.eat(",") {
            bases.push(self.applied()?);
        }
        let id = self.parsed.components.len();
        self.parsed.components.push(Component { header, bases, parent, ..Component::default() });
        self.parsed.components[parent].children.push(id);
        self.expect("{")?;
        while !self.eat("}") {
            self.item(id)?;
        }
        Ok(())
    }
}
