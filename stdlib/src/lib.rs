//! The source of Lamvee's standard modules. `docs/stdlib.md` is generated from their comments.
//!
//! A module starts with a comment that describes it. A function's comment ends in examples, which the tests run: a
//! line `-- > EXPRESSION`, then a line `-- = VALUE`. Names that start with `_` are a module's own business.

/// Each module's name and source.
pub const MODULES: &[(&str, &str)] = &[
    ("set", include_str!("../modules/set.lv")),
    ("graph", include_str!("../modules/graph.lv")),
    ("list", include_str!("../modules/list.lv")),
    ("string", include_str!("../modules/string.lv")),
    ("time", include_str!("../modules/time.lv")),
    ("stream", include_str!("../modules/stream.lv")),
    ("regex", include_str!("../modules/regex.lv")),
    ("parse", include_str!("../modules/parse.lv")),
    ("crdt", include_str!("../modules/crdt.lv")),
];
