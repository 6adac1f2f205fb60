//! `check`, and the language server through its protocol.

use crate::support::{Ended, Folder, root};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout};

#[test]
fn check_is_strict_only_when_told() {
    let folder = Folder::with(&[("p.lv", "output o = 1 + 0.5")]);
    let lenient = folder.run("check p.lv");
    assert!(lenient.code == 0 && lenient.err.contains("p.lv:1:12"), "{lenient:?}");
    folder.run("check p.lv --strict").fails(1, "never mix");
}

#[test]
fn the_repl_tells_a_type() {
    let shown = Folder::with(&[]).feed("repl", "def pair x = (x, 1.5)\n:type {pair \"a\"}\n").success();
    assert_eq!(shown, "{(string, float)}\n");
}

#[test]
fn the_grammar_has_every_keyword() {
    let grammar = std::fs::read_to_string(root().join("editors/vscode/lamvee.tmLanguage.json")).unwrap();
    let words = serde_json::from_str::<Value>(&grammar).unwrap().to_string();
    for name in lamvee::Program::compile("").unwrap().names() {
        assert!(words.split(['(', '|', ')']).any(|word| word == name), "{name}");
    }
}

struct Editor {
    server: Child,
    answers: BufReader<ChildStdout>,
    uri: String,
}

impl Editor {
    fn open(folder: &Folder, name: &str, text: &str) -> Editor {
        let mut server = folder.command("lsp").spawn().unwrap();
        let uri = format!("file://{}", folder.path(name).display()).replace(' ', "%20");
        let mut editor = Editor { answers: BufReader::new(server.stdout.take().unwrap()), server, uri };
        assert_eq!(editor.request("initialize", json!({"capabilities": {}}))["capabilities"]["hoverProvider"], true);
        editor.send(json!({"method": "initialized", "params": {}}));
        editor.send(json!({"method": "textDocument/didOpen", "params": {"textDocument": {"uri": editor.uri, "version": 1, "text": text}}}));
        editor
    }

    fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = "2.0".into();
        let text = message.to_string();
        write!(self.server.stdin.as_mut().unwrap(), "Content-Length: {}\r\n\r\n{text}", text.len()).unwrap();
    }

    fn receive(&mut self) -> Value {
        let header =
            Vec::from_iter(self.answers.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
        let mut body = vec![0; header[0].rsplit(' ').next().unwrap().parse().unwrap()];
        self.answers.read_exact(&mut body).unwrap();
        serde_json::from_slice(&body).unwrap()
    }

    fn request(&mut self, method: &str, params: Value) -> Value {
        self.send(json!({"id": 1, "method": method, "params": params}));
        self.receive()["result"].take()
    }

    fn ask(&mut self, method: &str, line: u32, character: u32) -> Value {
        let params = json!({"textDocument": {"uri": self.uri}, "position": {"line": line, "character": character}});
        self.request(&format!("textDocument/{method}"), params)
    }

    fn diagnostics(&mut self) -> Value {
        self.receive()["params"]["diagnostics"].take()
    }

    fn retype(&mut self, text: &str) -> Value {
        let params = json!({"textDocument": {"uri": self.uri, "version": 2}, "contentChanges": [{"text": text}]});
        self.send(json!({"method": "textDocument/didChange", "params": params}));
        self.diagnostics()
    }

    fn close(mut self) {
        self.request("shutdown", Value::Null);
        self.send(json!({"method": "exit"}));
        Ended::of(self.server).success();
    }
}

fn all(items: Value, key: &str) -> Vec<String> {
    items.as_array().unwrap().iter().map(|item| item[key].as_str().unwrap().to_owned()).collect()
}

#[test]
fn the_server_follows_a_program_as_it_is_typed() {
    let folder = Folder::with(&[("my lib/lib.lv", "\ndef half x = x / 2.0")]);
    let text = "import \"lib.lv\" as lib\r\nimport set\r\noutput o = (\"😀\", lib.half 1.0, 1 ++ \"a\")";
    let mut editor = Editor::open(&folder, "my lib/main.lv", text);
    let range = json!({"start": {"line": 2, "character": 32}, "end": {"line": 2, "character": 40}});
    assert_eq!(editor.diagnostics()[0]["range"], range);
    assert_eq!(editor.ask("hover", 2, 23)["contents"]["value"], "lib.half: float -> float");
    let definition = editor.ask("definition", 2, 23);
    assert!(
        definition["uri"].as_str().unwrap().ends_with("my%20lib/lib.lv") && definition["range"]["start"]["line"] == 1
    );

    assert_eq!(editor.retype("import set\ninput t{amount: int}\ndef f row = set.\noutput o = f (")[0]["severity"], 1);
    assert!(all(editor.ask("completion", 2, 16), "label").contains(&"sum_by".to_owned()));
    assert!(
        ["row", "t", "freeze"]
            .iter()
            .all(|name| all(editor.ask("completion", 2, 12), "label").contains(&name.to_string()))
    );
    assert_eq!(all(editor.ask("documentSymbol", 0, 0), "name"), ["t", "f", "o"]);
    assert_eq!(editor.ask("hover", 99, 99), Value::Null);
    assert_eq!(editor.retype("output o = 1"), json!([]));
    editor.close();
}

#[test]
fn the_server_knows_souffle() {
    let text = ".decl edge(a: number, b: symbol)\n.decl node(a: symbol)\nnode(y) :- edge(_, y), edgs(y).\n";
    let mut editor = Editor::open(&Folder::with(&[]), "p.dl", text);
    assert_eq!(editor.diagnostics()[0]["range"]["start"]["line"], 2);
    assert_eq!(editor.ask("hover", 2, 12)["contents"]["value"], "edge: (a: number, b: symbol)");
    assert_eq!(editor.ask("hover", 2, 5)["contents"]["value"], "y: symbol");
    assert_eq!(editor.ask("definition", 2, 1)["range"]["start"], json!({"line": 1, "character": 6}));
    assert_eq!(all(editor.ask("documentSymbol", 0, 0), "name"), ["edge", "node"]);
    assert!(all(editor.ask("completion", 2, 25), "label").contains(&"edge".to_owned()));
    editor.close();
}
