//! The Rust API of the release fa97351, as a client wrote against it. Nothing in here may change.

use lamvee::{
    Change, Changes, Cluster, Column, ColumnType, Commit, Compiler, Diagnostic, Engine, EngineBuilder, EngineState,
    Error, Explain, Format, FromValue, Input, Items, Limit, Limits, LineCost, Optimization, Pending, Program, Severity,
    Snapshot, Source, Subscription, Usage, Value,
};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

const PATHS: &str = "input edge(src: int, dst: int) from \"e.csv\"
output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }";

fn wait<T>(future: impl Future<Output = T> + Send) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(result) => return result,
            Poll::Pending => std::thread::yield_now(),
        }
    }
}

fn shareable<T: Clone + Send + Sync + std::fmt::Debug + 'static>(value: T) -> T {
    value
}

#[test]
fn programs_are_compiled_and_looked_into() {
    use Optimization::*;
    let off = [
        Specialize, Inline, Factor, Speculate, Prune, Imply, Linearize, Fuse, Reorder, Intersect, Masks, Stage,
        Renumber, Prioritize, Trust, Replicate,
    ];
    let compiler: Compiler = shareable(off.into_iter().fold(Program::compiler(), Compiler::without));
    let program = shareable(compiler.clone().path("in/p.lv").compile(PATHS).unwrap());
    let [Input { name, columns, file, .. }] = program.inputs() else { panic!() };
    let Column { name: column, kind, .. } = &columns[1];
    assert_eq!((&**name, &**column, *kind, file.clone()), ("edge", "dst", ColumnType::Int, Some("in/e.csv".into())));
    assert!(![ColumnType::Float, ColumnType::String].contains(kind));
    assert_eq!((program.source(), program.outputs().len(), program.warnings()), (PATHS, 1, &[][..]));
    assert!(program.names().any(|name| name == "path"));
    assert!(program.explain(Explain::Dot).starts_with("digraph") && program.explain(Explain::Text).contains("path"));
    assert!(
        matches!(compiler.clone().load("no/such.lv"), Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::NotFound)
    );

    let Err(Error::Compile(errors)) = compiler.expression("rnage").compile("") else { panic!() };
    let error: &Diagnostic = &errors[0];
    assert_eq!((error.severity(), error.file(), error.line(), error.column()), (Severity::Error, "<expression>", 1, 1));
    assert!(error.message().contains("rnage") && error.help().is_some());
    assert_eq!(Program::compile("def a = 1 output b = 2").unwrap().warnings()[0].severity(), Severity::Warning);
}

#[test]
fn a_live_engine_tells_its_changes() {
    let limits = Limits::default().time(Duration::from_secs(60)).facts(1_000).memory(8 << 30);
    let builder: EngineBuilder = Program::compile(PATHS).unwrap().engine().workers(2).retractable().limits(limits);
    let engine: Engine = shareable(builder.max_staged_rows(3).max_queued_changes(100).start().unwrap());
    let paths: Subscription<(i64, i64)> = engine.subscribe("path").unwrap();
    let values: Subscription<Value> = wait(engine.subscribe_async("path")).unwrap();
    engine.insert("edge", [(1, 2)]).unwrap();
    engine.load("edge", Source::reader("rows", &b"2,3\n"[..]).format(Format::Csv).encoding("utf-8")).unwrap();
    let Commit { number, .. } = engine.commit().unwrap();
    let before: Snapshot = engine.snapshot("path").unwrap();
    assert_eq!((number, paths.try_iter().count(), engine.count("path").unwrap()), (0, 3, Some(3)));
    let changes: Changes<Value> = wait(values.recv_async()).unwrap();
    let line = r#"{"commit": 0, "output": "path", "added": [[1, 2], [1, 3], [2, 3]], "removed": []}"#;
    assert_eq!((changes.commit(), changes.json_lines("path").to_string().trim()), (0, line));

    engine.remove("edge", [(2, 3)]).unwrap();
    engine.insert("edge", [(5, 6)]).unwrap();
    let pending: Pending<Commit> = engine.commit_async();
    assert_eq!(wait(pending).unwrap().number, 1);
    assert_eq!(
        Vec::from_iter(paths.recv().unwrap()),
        [Change::Removed((1, 3)), Change::Removed((2, 3)), Change::Added((5, 6))]
    );
    assert!(paths.try_recv().is_none());
    let after = wait(engine.snapshot_async("path")).unwrap();
    assert_eq!(Vec::from_iter(after.elements_since(&before)), [Value::from((5, 6))]);
    assert_eq!((after.count(), after.elements().count(), after.to()), (Some(2), 2, Some(vec![(1, 2), (5, 6)])));
    assert_eq!(
        (after.json().to_string(), after.value().to_string()),
        ("[[1, 2], [5, 6]]".into(), engine.observe("path").unwrap().to_string())
    );
    let mut written = Vec::new();
    after.write(&mut written, Format::Tsv, true).unwrap();
    assert_eq!(written, b"column1\tcolumn2\n1\t2\n5\t6\n");

    assert!(matches!(engine.insert("edge", [(1, 1); 4]), Err(Error::Full(3))));
    assert!(matches!(engine.insert("edge", [1]), Err(Error::Row { input, row: 0, .. }) if input == "edge"));
    assert!(matches!(engine.insert("other", [1]), Err(Error::UnknownInput(_))));
    assert!(matches!(engine.snapshot("other"), Err(Error::UnknownOutput(_))));
    assert!(matches!(engine.load("edge", Source::reader("rows", &b"1,x\n"[..])), Err(Error::File(_))));
    assert!(engine.load("edge", Source::file("no/such.csv")).is_err());
    engine.close("edge").unwrap();
    assert!(matches!(engine.insert("edge", [(1, 1)]), Err(Error::Closed(_))));
    let Usage { facts, memory, .. } = engine.usage();
    assert!(facts > 0 && memory > 0 && engine.take_warnings().is_empty() && engine.program().inputs().len() == 1);
}

#[test]
fn batches_end_and_fail_as_they_did() {
    let builder = |text: &str| Program::compile(text).unwrap().engine().workers(1);
    let profiled = builder("output it = { n + 1 | n in range 0 9 }").profiled().start().unwrap();
    profiled.commit().unwrap();
    let is_told = |LineCost { file, line, text, time, facts, .. }: &LineCost| {
        *line == 1 && *facts > 0 && !(file.is_empty() || text.is_empty() || time.is_zero())
    };
    assert!(profiled.profile().unwrap().iter().any(is_told));
    assert!(matches!(profiled.commit(), Err(Error::Stopped)));

    let early = builder("output it = 1").until_final().start().unwrap();
    assert!(early.commit().is_ok() && early.is_final());
    let clash = builder("output it = 1 \\/ 2").watched().start().unwrap().commit();
    assert!(matches!(clash, Err(Error::Top { cause, state: EngineState::Stopped, .. }) if cause.line() == 1));
    let mendable = builder("output it = top").retractable().start().unwrap().commit();
    assert!(matches!(mendable, Err(Error::Top { state: EngineState::Mendable, .. })));
    let cancelled = builder(PATHS).batch().start().unwrap();
    assert!(matches!(cancelled.remove("edge", [(1, 2)]), Err(Error::NotRetractable)));
    cancelled.cancel();
    assert!(matches!(cancelled.commit(), Err(Error::Limit { limit: Limit::Cancelled, place: None, .. })));
    let cluster = Cluster::new(["127.0.0.1:1"], 1).patience(Duration::from_secs(1));
    assert!(matches!(builder(PATHS).cluster(cluster).start(), Err(Error::Usage(_))));

    let limits = [Limit::Time(Duration::ZERO), Limit::Facts(0), Limit::Memory(0), Limit::Size(String::new())];
    let errors =
        [Error::Cluster("a".into()), Error::Internal("b".into())].map(Box::<dyn std::error::Error + Send + Sync>::from);
    assert!(
        limits
            .map(|limit| limit.to_string())
            .into_iter()
            .chain(errors.map(|error| error.to_string()))
            .all(|text| !text.is_empty())
    );
}

#[test]
fn values_are_built_printed_and_converted() {
    #[derive(Debug, PartialEq)]
    struct Even(i64);
    impl FromValue for Even {
        fn from_value(value: &Value) -> Option<Even> {
            value.to().filter(|n: &i64| n % 2 == 0).map(Even)
        }
    }
    let one = || Box::new(Value::Int(1));
    let items: Items<Value> = vec![Value::Unit, Value::BotV].into();
    let all = Value::tuple([
        Value::Bot,
        Value::Bool(true),
        Value::Float(0.5),
        Value::Str("s".into()),
        Value::Symbol("a".into()),
        Value::List(items.clone()),
        Value::PartialList(items.clone()),
        Value::Set(items.into_iter().take(1).collect()),
        Value::Record(vec![("f".to_owned(), Value::Function)].into()),
        Value::AtLeast(one()),
        Value::Frozen(Value::AtMost(one()).into()),
        Value::Versioned(vec![(*one(), *one())].into()),
    ]);
    assert!(matches!(&all, Value::Tuple(items) if items.len() == 12));
    let text = r#"(bot, true, 0.5, "s", 'a, [(), botv], () :: botv, {()}, {f = <fun>}, at_least 1, frozen (at_most 1), versioned 1 1)"#;
    assert_eq!(all.to_string(), text);
    let row = Value::row_from_json(r#"[2, "a", 1.5]"#).unwrap();
    assert_eq!(
        (row.to(), row.json().to_string()),
        (Some((Even(2), "a".to_owned(), 1.5)), r#"[2, "a", 1.5]"#.to_owned())
    );
    assert_eq!(
        Value::from((1u32, 2i32, (), String::new())).to::<(u32, i32, (), String)>(),
        Some((1, 2, (), String::new()))
    );
    let formats = [Format::Facts, Format::Csv, Format::Tsv, Format::JsonLines, Format::Json];
    assert!(
        Format::ALL.starts_with(&formats) && formats.map(Format::extension) == ["facts", "csv", "tsv", "jsonl", "json"]
    );

    let engine = Program::compile("output set = {1} output number = 2").unwrap().engine().start().unwrap();
    let [set, number] = ["set", "number"].map(|name| engine.subscribe::<Even>(name).unwrap());
    engine.commit().unwrap();
    let changes = Vec::from_iter(set.try_iter().chain(number.try_iter()));
    assert_eq!(changes, [Change::Unconverted(Change::Added(Value::Int(1)).into()), Change::Replaced(Value::Int(2))]);
    assert!(!changes.contains(&Change::Lagged));
}
