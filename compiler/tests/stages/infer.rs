//! What inference tells of small programs.

use lamvee_compiler::infer::infer;
use lamvee_compiler::term::{Request, elaborate};

/// The outline of each output.
fn outlines(text: &str) -> Vec<String> {
    let (program, _, errors) = elaborate(Request { text, ..Request::default() }, None);
    let program = program.unwrap_or_else(|| panic!("{errors:?}"));
    let types = infer(&program);
    program.outputs.iter().map(|&def| types.outline(program.definitions[def].body).to_string()).collect()
}

#[test]
fn each_use_of_a_function_has_its_own_type() {
    let text = r#"
        import graph
        input road(a: string, b: string)
        output towns = graph.closure road
        output numbers = graph.closure {(1, 2), (2, 3)}"#;
    assert_eq!(outlines(text), ["{(string, string)}", "{(int, int)}"]);
}

#[test]
fn a_tag_tells_which_parts_follow_it() {
    let text = r#"
        def shapes = {('circle, 1.5), ('label, "a"), ('group, 3)}
        output radii = { r | ('circle, r) in shapes }
        output all = { x | (_, x) in shapes }
        output none = { x | ('square, x) in shapes }
        output joined = let ('a, x) = ('a, botv) \/ (botv, 1) in x + 1"#;
    assert_eq!(outlines(text), ["{float}", "{data}", "{bot}", "int"]);
}

#[test]
fn items_keep_their_kind_through_lists_and_closures() {
    let text = r#"
        import list
        def compose f g x = f (g x)
        output last = list.nth 2 (list.map (compose to_string (fun n -> n * 2)) [1, 2, 3])
        output sorted = list.head (list.sort (elements (freeze {2.5, 1.5})))
        output whole = elements (freeze {1})
        output growing = 1 :: botv"#;
    assert_eq!(outlines(text), ["string", "float", "(symbol, data)", "(symbol, (int, anything))"]);
}

#[test]
fn fields_bounds_and_limits() {
    let text = r#"
        import set
        input arc(a: int, b: int, length: float, toll: int?)
        def dist y = (if y == 0 then at_most 0.0) \/ for (x, y, w, _) in arc -> dist x + w
        def person = {name = "a"} \/ {age = 3}
        output far = dist 5
        output settled = bound (freeze (dist 5))
        output fields = (person.age, (freeze person).name, person)
        output tolls = freeze { t | (_, _, _, t) in arc }
        output doubled = { t * 2 | (_, _, _, t) in arc }
        output sums = (set.sum (freeze {1}), set.sum (freeze {1.5}))"#;
    let expected = ["at_most float", "float", "(int, (string, function))", "frozen {data}", "{int}", "(int, data)"];
    assert_eq!(outlines(text), expected);
}

#[test]
fn calls_that_double_at_each_level_share_their_instances() {
    let levels = (1..60).map(|n| format!("def f{n} x = f{0} (f{0} x)\n", n - 1));
    assert_eq!(outlines(&format!("def f0 x = x + 1\n{}output o = f59 1", String::from_iter(levels))), ["int"]);
}

#[test]
fn too_much_work_ends_without_findings() {
    let symbols = String::from_iter((0..3000).map(|n| format!(" \\/ {{'s{n}}}")));
    let copies = String::from_iter((1..3000).map(|n| format!("def s{n} = s{} \\/ {{}}\n", n - 1)));
    assert_eq!(outlines(&format!("def s0 = {{}}{symbols}\n{copies}output o = s2999")), ["anything"]);
}
