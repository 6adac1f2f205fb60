//! What the release 29e276d added to the Rust API, as a client wrote against it. Nothing in here may change.

use lamvee::{
    Answer, Cells, Derivation, Diagnostic, Directive, EngineState, Error, Explain, Limits, Optimization, Pending,
    Program, Query, Source, Transaction, Value,
};

const PATHS: &str = "import graph input edge(src: int, dst: int) output path = graph.closure edge";

#[test]
fn transactions_queries_and_derivations() -> Result<(), Error> {
    let folder = tempfile::tempdir().unwrap();
    let added = [Optimization::Bucket, Optimization::Resume, Optimization::Share, Optimization::Pin];
    let program = added.into_iter().fold(Program::compiler(), lamvee::Compiler::without).compile(PATHS)?;
    assert!(!program.is_souffle() && !program.inputs()[0].columns[0].is_optional);
    let engine = program.engine().retractable().state(folder.path()).start()?;
    engine.insert_columns("edge", &[Cells::Ints(&[1]), Cells::Values(&[Value::Int(2)])])?;
    engine.commit()?;
    engine.insert("edge", [(8, 9)])?;
    engine.rollback();

    let mut change: Transaction = engine.transaction();
    change.insert("edge", [(2, 3), (5, 6)])?;
    change.remove("edge", [(5, 6)])?;
    change.insert_columns("edge", &[Cells::Ints(&[3]), Cells::Ints(&[4])])?;
    change.load("edge", Source::reader("rows", &b"a,b\n4,5\n"[..]).header())?;
    assert_eq!(change.commit()?.number, 1);

    let query = Query::new("{ y | (x, y) in path }").with("x", Value::from_json("3")?).limits(Limits::default());
    let Answer { value, as_of, warnings, .. } = engine.query(&query)?;
    let warnings: Vec<Diagnostic> = warnings;
    assert_eq!((value.to::<Vec<i64>>(), as_of, warnings.len()), (Some(vec![4, 5]), 1, 0));
    assert!(matches!(engine.query(&Query::new("top")), Err(Error::Top { state: EngineState::Unchanged, .. })));

    let derivation: Derivation = engine.why("path", (1, 2))?.unwrap();
    assert_eq!(Vec::from_iter(derivation.inputs()), [("edge", &[Value::from((1, 2))][..])]);
    assert_eq!(derivation.as_of(), Some(1));
    let texts = [derivation.text(2).to_string(), derivation.json().to_string(), derivation.dot().to_string()];
    assert!(texts.iter().all(|text| text.contains("path")) && engine.why_top()?.is_none());
    assert_eq!(engine.snapshot("path")?.with_columns(|columns| columns.len()), Some(2));
    assert!(engine.subscribe::<Value>("path")?.try_recv().unwrap().is_snapshot());
    assert!(engine.explain(Explain::Text)?.contains("path") && engine.usage().memory_limit > 0);

    assert_eq!(engine.restored(), None);
    assert!(matches!(program.engine().state(folder.path()).start(), Err(Error::Folder(_))));
    drop::<Pending<Answer>>(engine.query_async(query));
    drop::<Pending<Option<Derivation>>>(engine.why_async("path", (1, 2)));
    drop::<Pending<lamvee::Engine>>(program.engine().start_async());
    Ok(())
}

#[test]
fn souffle_programs() -> Result<(), Error> {
    let text = ".decl e(s: symbol, n: number) .input e .decl o(s: symbol) .output o o(s) :- e(s, n), n > LEAST.";
    let program = Program::compiler().path("p.dl").define("LEAST=1").include(".").compile(text)?;
    let [input, output]: &[Directive; 2] = program.directives().try_into().unwrap();
    assert!(program.is_souffle() && input.is_input() && input.is_used() && !input.is_optional() && !output.is_size());
    assert_eq!((output.relation(), output.title(), output.file(None)), ("o", "o", Some("o.csv".into())));

    let engine = program.engine().batch().start()?;
    engine.load("e", Source::reader("rows", &b"a\t1\nb\t2\n"[..]).directed(input))?;
    engine.insert_columns("e", &[Cells::Strings(&["c"]), Cells::Ints(&[3])])?;
    engine.commit()?;
    let (mut file, mut shown) = (Vec::new(), Vec::new());
    engine.snapshot("o")?.write_directed(&mut file, output)?;
    engine.snapshot("o")?.print_directed(&mut shown, output)?;
    assert!(file == b"b\nc\n" && shown.ends_with(b"b\nc\n===============\n"));
    Ok(())
}
