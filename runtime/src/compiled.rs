//! A program, or some of its outputs, planned for the grow-only rendering.

use lamvee_compiler::{Options, ir, optimize::optimize, plan};

pub struct Compiled {
    pub ir: ir::Program,
    pub plan: plan::Plan,
}

impl Compiled {
    pub fn new(mut lowered: ir::Program, options: Options) -> Compiled {
        optimize(&mut lowered, options);
        Compiled::optimized(lowered, options)
    }

    pub fn optimized(mut ir: ir::Program, options: Options) -> Compiled {
        let plan = plan::plan(&mut ir, options);
        Compiled { ir, plan }
    }
}
