//! `lamvee explain`.

use crate::arguments::{self, ExplainFormat};
use crate::failure::{Failure, warn};
use crate::inputs;
use lamvee::Explain;
use std::io::Write;

pub fn explain(arguments: &arguments::Explain) -> Result<(), Failure> {
    let what = match arguments.format {
        ExplainFormat::Dot => Explain::Dot,
        ExplainFormat::Text if arguments.retractable => Explain::Retractable,
        ExplainFormat::Text => Explain::Text,
    };
    let program = arguments.tuning.load(&arguments.program)?;
    let text = if arguments.files.named.is_empty() && arguments.files.folder.is_none() {
        program.explain(what)
    } else {
        let engine =
            if arguments.retractable { program.engine().retractable() } else { program.engine().batch() }.start()?;
        inputs::find(&program, &arguments.files)?.load(&engine)?;
        warn(&engine.take_warnings());
        engine.explain(what)?
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}
