//! `ascent PROGRAM FOLDER serial|parallel|rows`: the workloads in Ascent. It prints the result's size, or its rows.

use ascent::{Dual, ascent_run, ascent_run_par};
use lamvee_benches::Facts;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs a program in the mode asked for. Each `name / arity` is read from its file, and `|row| ...` spells a result.
macro_rules! solve {
    ($facts:ident, $mode:ident, [$($input:ident / $arity:literal: ($($column:ty),*)),*], $output:ident, |$row:pat_param| $spelled:expr, $($rules:tt)*) => {{
        $(let $input = $facts.rows::<$arity, ($($column),*)>(stringify!($input));)*
        if $mode == "parallel" {
            let solved = ascent_run_par! { $(relation $input($($column),*) = $input.into_iter().collect();)* $($rules)* };
            println!("{}", solved.$output.len());
            std::mem::forget(solved);
        } else {
            let solved = ascent_run! { $(relation $input($($column),*) = $input;)* $($rules)* };
            match $mode {
                "rows" => $facts.print(solved.$output.iter().map(|&$row| $spelled)),
                _ => println!("{}", solved.$output.len()),
            }
            // Lamvee does not free its tables at the end either.
            std::mem::forget(solved);
        }
    }};
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let (mut facts, mode) = (Facts::new(&arguments[2]), arguments[3].as_str());
    match arguments[1].as_str() {
        "closure" => solve!(facts, mode, [edge / 2: (u32, u32)], path, |(a, b)| [a, b],
            relation path(u32, u32);
            path(a, b) <-- edge(a, b);
            path(a, c) <-- path(b, c), edge(a, b);
        ),
        "reach" => solve!(facts, mode, [edge / 2: (u32, u32)], seen, |(a,)| [a],
            relation seen(u32);
            seen(0);
            seen(b) <-- seen(a), edge(a, b);
        ),
        "same_generation" => solve!(facts, mode, [edge / 2: (u32, u32)], peers, |(a, b)| [a, b],
            relation peers(u32, u32);
            peers(a, b) <-- edge(parent, a), edge(parent, b), if a != b;
            peers(a, b) <-- peers(p, q), edge(p, a), edge(q, b);
        ),
        "andersen" => solve!(facts, mode,
            [address_of / 2: (u32, u32), assign / 2: (u32, u32), load / 2: (u32, u32), store / 2: (u32, u32)],
            points, |(a, b)| [a, b],
            relation points(u32, u32);
            points(var, object) <-- address_of(var, object);
            points(dst, object) <-- points(src, object), assign(dst, src);
            points(dst, object) <-- load(dst, pointer), points(pointer, cell), points(cell, object);
            points(cell, object) <-- store(pointer, src), points(pointer, cell), points(src, object);
        ),
        "triangles" => solve!(facts, mode, [edge / 2: (u32, u32)], cycle, |(a, b, c)| [a, b, c],
            relation cycle(u32, u32, u32);
            cycle(a, b, c) <-- edge(a, b), edge(b, c), edge(c, a);
        ),
        "shortest_paths" => {
            solve!(facts, mode, [arc / 3: (u32, u32, u32)], best, |(node, Dual(length))| [node, length],
                lattice best(u32, Dual<u32>);
                best(0, Dual(0));
                best(b, Dual(length + weight)) <-- best(a, ?Dual(length)), arc(a, b, weight);
            )
        }
        other => panic!("no program {other}"),
    }
}
