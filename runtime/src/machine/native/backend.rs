//! Cranelift, and the memory for its code.
//!
//! Each region is a function of the exchange, the address of the registers, the fuel and its own position. It ends with a
//! tail call of another, or returns a position.

use super::exchange::Exchange;
use cranelift_codegen::Context;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use hashbrown::HashSet;
use std::mem::{ManuallyDrop, offset_of};

/// No access of a region's can fault, or is misaligned.
pub const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// The way from Rust to the region at a position.
pub type Door = unsafe extern "C" fn(*mut Exchange, usize, u64, u32) -> u32;

/// Numbers for each procedure, which regions name by their address.
pub type Tables = HashSet<Box<[u32]>>;

pub struct Backend {
    module: ManuallyDrop<JITModule>,
    context: Context,
    scratch: FunctionBuilderContext,
    tables: Tables,
    /// For each instruction, the address of its region, or else `missing`.
    regions: Vec<usize>,
    /// A region that does nothing.
    missing: usize,
    door: Option<Door>,
}

/// What a function is written with. Its first block is open.
pub struct Parts<'a, 'b> {
    pub out: &'a mut FunctionBuilder<'b>,
    pub parameters: [Value; 4],
    pub tables: &'a mut Tables,
    pub regions: usize,
    /// That of the platform's C.
    pub convention: CallConv,
}

pub fn signature(convention: CallConv) -> Signature {
    Signature {
        params: [I64, I64, I64, I32].map(AbiParam::new).into(),
        returns: vec![AbiParam::new(I32)],
        call_conv: convention,
    }
}

/// The address of the region at a position.
pub fn region_at(out: &mut FunctionBuilder<'_>, regions: usize, position: Value) -> Value {
    let index = out.ins().uextend(I64, position);
    let offset = out.ins().imul_imm_u(index, size_of::<usize>() as i64);
    let place = out.ins().iadd_imm_u(offset, regions as i64);
    out.ins().load(I64, TRUSTED, place, 0)
}

/// Goes back to Rust.
pub fn stop(out: &mut FunctionBuilder<'_>, [exchange, registers, fuel, exit]: [Value; 4]) {
    out.ins().store(TRUSTED, registers, exchange, offset_of!(Exchange, registers) as i32);
    out.ins().store(TRUSTED, fuel, exchange, offset_of!(Exchange, fuel) as i32);
    out.ins().return_(&[exit]);
}

impl Backend {
    pub fn new(instructions: usize) -> Result<Backend, String> {
        let mut flags = settings::builder();
        let verifies = if cfg!(debug_assertions) { "true" } else { "false" };
        // Tail calls need the frame pointers.
        let choices = [
            ("opt_level", "speed"),
            ("preserve_frame_pointers", "true"),
            ("unwind_info", "false"),
            ("enable_verifier", verifies),
        ];
        choices.into_iter().try_for_each(|(name, value)| flags.set(name, value)).map_err(|error| error.to_string())?;
        let target =
            cranelift_native::builder()?.finish(settings::Flags::new(flags)).map_err(|error| error.to_string())?;
        let mut backend = Backend {
            module: ManuallyDrop::new(JITModule::new(JITBuilder::with_isa(target, default_libcall_names()))),
            context: Context::new(),
            scratch: FunctionBuilderContext::new(),
            tables: Tables::new(),
            regions: Vec::new(),
            missing: 0,
            door: None,
        };
        (backend.missing, ()) = backend.define(CallConv::Tail, |parts| stop(parts.out, parts.parameters))?;
        backend.regions = vec![backend.missing; instructions];
        let (door, ()) = backend.define(
            backend.module.isa().default_call_conv(),
            |Parts { out, parameters, regions, .. }| {
                let (region, signature) =
                    (region_at(out, regions, parameters[3]), out.import_signature(signature(CallConv::Tail)));
                let call = out.ins().call_indirect(signature, region, &parameters);
                let exit = out.inst_results(call)[0];
                out.ins().return_(&[exit]);
            },
        )?;
        // SAFETY: the function has just been made with that signature.
        backend.door = Some(unsafe { std::mem::transmute::<*const u8, Door>(std::ptr::with_exposed_provenance(door)) });
        Ok(backend)
    }

    /// `None` unless a region starts there.
    #[inline]
    pub fn door_at(&self, position: usize) -> Option<Door> {
        self.door.filter(|_| self.regions[position] != self.missing)
    }

    pub fn add<T>(&mut self, start: usize, write: impl FnOnce(Parts<'_, '_>) -> T) -> Result<T, String> {
        let (address, result) = self.define(CallConv::Tail, write)?;
        self.regions[start] = address;
        Ok(result)
    }

    pub fn remove(&mut self, start: usize) {
        self.regions[start] = self.missing;
    }

    fn define<T>(
        &mut self,
        convention: CallConv,
        write: impl FnOnce(Parts<'_, '_>) -> T,
    ) -> Result<(usize, T), String> {
        self.context.clear();
        self.context.func.signature = signature(convention);
        let mut out = FunctionBuilder::new(&mut self.context.func, &mut self.scratch);
        let first = out.create_block();
        out.append_block_params_for_function_params(first);
        out.switch_to_block(first);
        let result = write(Parts {
            parameters: std::array::from_fn(|at| out.block_params(first)[at]),
            out: &mut out,
            tables: &mut self.tables,
            regions: self.regions.as_ptr().expose_provenance(),
            convention: self.module.isa().default_call_conv(),
        });
        out.seal_all_blocks();
        out.finalize(self.module.target_config());
        let id = self.module.declare_anonymous_function(&signature(convention)).map_err(|error| error.to_string())?;
        let defined = self.module.define_function(id, &mut self.context);
        debug_assert!(defined.is_ok(), "{defined:?}\n{}", self.context.func);
        defined.map_err(|error| error.to_string())?;
        self.module.finalize_definitions().map_err(|error| error.to_string())?;
        Ok((self.module.get_finalized_function(id).expose_provenance(), result))
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        // SAFETY: the module is not used again. No region is running, since its machine would be borrowed, and only this has their addresses.
        unsafe { ManuallyDrop::take(&mut self.module).free_memory() }
    }
}
