//! Floats and wide ints stay in their rows. With room for only a few values in the store, any other way would fail.

use crate::support::limited;
use lamvee::{Cells, Engine, EngineBuilder, Error, Format, Optimization, Program, Query, Source, Value};

const ROWS: i64 = 20_000;
const FIRST_ID: i64 = 1 << 60;
const PROGRAM: &str = "
    import set
    input sale(id: int, shop: int, price: float, rebate: float?)
    input next(id: int, then: int)
    def pairs = { (a, b, p - q) | (a, b) in next, (a, _, p, _) in sale, (b, _, q, _) in sale }
    def prices shop = freeze { (id, p) | (id, shop, p, _) in sale }
    output falling = size (freeze { (a, b) | (a, b, d) in pairs, d * 2.0 < 0.0 })
    output totals = { (shop, set.sum_by (fun (_, p) -> p * 4.0) (prices shop), set.max (prices shop)) | shop in {0, 1} }
    output dearest = { (shop, at_least p) | (_, shop, p, 'null) in sale }";

fn sale(n: i64) -> (i64, i64, f64, Option<f64>) {
    (FIRST_ID + n, n % 2, n as f64 + 0.25, (n % 3 > 0).then_some(n as f64 / 8.0))
}

fn sale_value(n: i64) -> Value {
    let (id, shop, price, rebate) = sale(n);
    Value::tuple([id.into(), shop.into(), price.into(), rebate.map_or(Value::Bot, Value::Float)])
}

fn started(builder: EngineBuilder) -> Engine {
    let engine = limited(builder.workers(2).max_values(500)).start().unwrap();
    engine.insert("next", (1..ROWS).map(|n| (FIRST_ID + n - 1, FIRST_ID + n))).unwrap();
    engine
}

fn check(engine: &Engine) {
    engine.commit().unwrap();
    let printed = ["falling", "totals", "dearest"].map(|name| engine.snapshot(name).unwrap().to_string());
    let totals = "{(0, 399970000.0, 1152921504606866974, 19998.25), (1, 400010000.0, 1152921504606866975, 19999.25)}";
    assert_eq!(printed, ["19999", totals, "{(0, at_least 19998.25), (1, at_least 19995.25)}"]);
}

#[test]
fn no_reader_and_no_rendering_interns_them() {
    let program = Program::compile(PROGRAM).unwrap();
    let text = |line: fn([String; 3], Option<f64>) -> String| {
        let line = |(id, shop, price, rebate): (i64, i64, f64, _)| {
            line([id.to_string(), shop.to_string(), price.to_string()], rebate)
        };
        std::io::Cursor::new(String::from_iter((0..ROWS).map(sale).map(line)))
    };
    let csv =
        text(|cells, rebate| format!("{},{}\n", cells.join(","), rebate.map_or(String::new(), |x| x.to_string())));
    let json = text(|cells, rebate| format!("[{},{}]\n", cells.join(","), serde_json::json!(rebate)));
    let (ids, shops, prices, rebates): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = (0..ROWS).map(sale).collect();
    let rebates = Vec::from_iter(rebates.into_iter().map(|rebate| rebate.map_or(Value::Bot, Value::Float)));
    let columns = [Cells::Ints(&ids), Cells::Ints(&shops), Cells::Floats(&prices), Cells::Values(&rebates)];
    let ways: [&dyn Fn(&Engine); 4] = [
        &|engine| engine.insert("sale", (0..ROWS).map(sale_value)).unwrap(),
        &|engine| engine.insert_columns("sale", &columns).unwrap(),
        &|engine| engine.load("sale", Source::reader("sale", csv.clone()).format(Format::Csv)).unwrap(),
        &|engine| engine.load("sale", Source::reader("sale", json.clone()).format(Format::JsonLines)).unwrap(),
    ];
    for give in ways {
        for builder in [program.engine().batch(), program.engine().retractable()] {
            let engine = started(builder);
            give(&engine);
            check(&engine);
        }
    }

    let interning = Program::compiler().without(Optimization::Unbox).compile(PROGRAM).unwrap();
    let engine = started(interning.engine().batch());
    ways[0](&engine);
    assert!(matches!(engine.commit(), Err(Error::Limit { .. })));
}

#[test]
fn a_state_folder_and_a_query_leave_them_in_their_rows() {
    let (program, folder) = (Program::compile(PROGRAM).unwrap(), tempfile::tempdir().unwrap());
    let builder = || program.engine().retractable().state(folder.path().join("state"));
    let engine = started(builder());
    engine.insert("sale", (0..ROWS + 5).map(sale_value)).unwrap();
    engine.commit().unwrap();
    engine.remove("sale", (ROWS..ROWS + 5).map(sale_value)).unwrap();
    check(&engine);
    drop(engine);

    let engine = started(builder());
    check(&engine);
    let asked = format!("{{ (p, r) | ({}, b) in next, (b, _, p, r) in sale }}", FIRST_ID + 7);
    assert_eq!(engine.query(&Query::new(asked)).unwrap().value.to_string(), "{(8.25, 1.0)}");
}

#[test]
fn an_output_of_them_is_read_in_order_without_words() {
    let text = "input sale(id: int, shop: int, price: float, rebate: float?)
                output rebates = { (r, to_string shop, 0 - id) | (id, shop, _, r) in sale }";
    let read = |compiler: lamvee::Compiler, most_values: usize| {
        let engine = limited(compiler.compile(text).unwrap().engine().batch().workers(2).max_values(most_values))
            .start()
            .unwrap();
        engine.insert("sale", (0..ROWS).map(sale_value)).unwrap();
        engine.commit().unwrap();
        let snapshot = engine.snapshot("rebates").unwrap();
        (snapshot.count(), snapshot.to_string(), snapshot.with_columns(|columns| format!("{columns:?}")))
    };
    let expected = read(Program::compiler().without(Optimization::Unbox), 1 << 20);
    assert!(expected.1.starts_with("{(0.125, \"1\", -1152921504606846977), (0.25,") && expected.2.is_some());
    assert!(read(Program::compiler(), 500) == expected);
}
