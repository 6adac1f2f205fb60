//! Soufflé's `SymbolTable` and `RecordTable`, as a library that was compiled against their headers finds them.
//!
//! Both are abstract classes, so a library only calls through their tables of virtual functions. Those are laid out here as the
//! Itanium ABI has it: two destructors, and then the methods in the order of their declarations. A string is that of libstdc++.

use indexmap::IndexSet;
use lamvee_compiler::ir::Width;
use std::cell::RefCell;

type Set<T> = IndexSet<Box<[T]>, foldhash::fast::RandomState>;

/// A `std::string`. Libraries only read ours, so none needs to keep a short text in itself.
#[repr(C)]
struct CppString {
    bytes: *const u8,
    length: usize,
    capacity: [usize; 2],
}

// SAFETY: it points into a text that never changes or goes.
unsafe impl Send for CppString {}

/// A `std::initializer_list`.
#[repr(C)]
struct List<T>(*const T, usize);

/// A `std::pair<RamDomain, bool>`.
#[repr(C)]
struct Found<T>(T, bool);

/// What they hold stays where it is.
#[derive(Default)]
pub struct Tables {
    /// Each with a zero after it.
    symbols: Set<u8>,
    strings: boxcar::Vec<CppString>,
    /// A record's number is its position plus one, since 0 is `nil`.
    narrow_records: Set<i32>,
    wide_records: Set<i64>,
}

/// Soufflé's `RamDomain`.
trait Domain: Copy + Eq + std::hash::Hash + Into<i64> + 'static {
    const SYMBOL_METHODS: [*const (); 10] = [
        unsupported as _,
        unsupported as _,
        unsupported as _,
        unsupported as _,
        contains as _,
        encode::<Self> as _,
        decode::<Self> as _,
        encode::<Self> as _,
        decode::<Self> as _,
        find_or_insert::<Self> as _,
    ];
    const RECORD_METHODS: [*const (); 7] = [
        unsupported as _,
        unsupported as _,
        set_lanes as _,
        pack::<Self> as _,
        pack_list::<Self> as _,
        unpack::<Self> as _,
        unsupported as _,
    ];

    fn cut(n: i64) -> Self;
    fn records(tables: &mut Tables) -> &mut Set<Self>;
}

impl Domain for i32 {
    fn cut(n: i64) -> i32 {
        n as i32
    }

    fn records(tables: &mut Tables) -> &mut Set<i32> {
        &mut tables.narrow_records
    }
}

impl Domain for i64 {
    fn cut(n: i64) -> i64 {
        n
    }

    fn records(tables: &mut Tables) -> &mut Set<i64> {
        &mut tables.wide_records
    }
}

impl Tables {
    pub fn encode(&mut self, text: &[u8]) -> i64 {
        let (position, is_new) = self.symbols.insert_full([text, &[0]].concat().into());
        if is_new {
            self.strings.push(CppString {
                bytes: self.symbols[position].as_ptr(),
                length: text.len(),
                capacity: [text.len(), 0],
            });
        }
        position as i64
    }

    pub fn decode(&self, position: i64) -> Option<&[u8]> {
        self.symbols.get_index(position.try_into().ok()?)?.strip_suffix(&[0])
    }

    /// Equal symbols have one address, which some libraries rely on.
    pub fn address_of_symbol(&self, position: i64) -> u64 {
        self.symbols[position as usize].as_ptr().expose_provenance() as u64
    }

    pub fn pack(&mut self, fields: &[i64], width: Width) -> i64 {
        match width {
            Width::Wide => self.pack_in(fields),
            _ => self.pack_in(&Vec::from_iter(fields.iter().map(|&field| field as i32))),
        }
    }

    pub fn unpack(&mut self, record: i64, arity: usize, width: Width) -> Option<Vec<i64>> {
        match width {
            Width::Wide => self.unpack_in::<i64>(record, arity).map(<[i64]>::to_vec),
            _ => self.unpack_in::<i32>(record, arity).map(|fields| fields.iter().map(|&field| field.into()).collect()),
        }
    }

    fn pack_in<T: Domain>(&mut self, fields: &[T]) -> i64 {
        let records = T::records(self);
        records.get_index_of(fields).unwrap_or_else(|| records.insert_full(fields.into()).0) as i64 + 1
    }

    fn unpack_in<T: Domain>(&mut self, record: i64, arity: usize) -> Option<&[T]> {
        let fields = T::records(self).get_index(usize::try_from(record).ok()?.checked_sub(1)?)?;
        (fields.len() == arity).then_some(fields)
    }
}

/// An object of C++.
#[repr(C)]
struct View<'a> {
    methods: *const *const (),
    tables: &'a RefCell<Tables>,
}

/// The symbol table and the record table.
pub struct Views<'a>([View<'a>; 2]);

impl<'a> Views<'a> {
    pub fn new(tables: &'a RefCell<Tables>, width: Width) -> Self {
        let methods: [&'static [*const ()]; 2] = match width {
            Width::Wide => [&i64::SYMBOL_METHODS, &i64::RECORD_METHODS],
            _ => [&i32::SYMBOL_METHODS, &i32::RECORD_METHODS],
        };
        Views(methods.map(|methods| View { methods: methods.as_ptr(), tables }))
    }

    pub fn addresses(&self) -> [u64; 2] {
        self.0.each_ref().map(|view| std::ptr::from_ref(view).expose_provenance() as u64)
    }
}

/// Goes back through the library to its caller, which makes a failure of the message.
fn refuse(message: String) -> ! {
    std::panic::resume_unwind(Box::new(message))
}

/// # Safety
/// There must be so many items, unless that is none.
unsafe fn items<'a, T>(first: *const T, count: usize) -> &'a [T] {
    // SAFETY: as required.
    if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}

impl CppString {
    fn text(&self) -> &[u8] {
        // SAFETY: a string of libstdc++ starts with the address of its bytes and their number, wherever those are.
        unsafe { items(self.bytes, self.length) }
    }
}

extern "C-unwind" fn unsupported() {
    refuse("it goes through all of a table, which Lamvee does not support".to_owned())
}

extern "C-unwind" fn set_lanes() {}

extern "C-unwind" fn contains(view: &View<'_>, symbol: &CppString) -> bool {
    view.tables.borrow().symbols.contains(&[symbol.text(), &[0]].concat()[..])
}

extern "C-unwind" fn encode<T: Domain>(view: &View<'_>, symbol: &CppString) -> T {
    T::cut(view.tables.borrow_mut().encode(symbol.text()))
}

extern "C-unwind" fn find_or_insert<T: Domain>(view: &View<'_>, symbol: &CppString) -> Found<T> {
    let is_new = !contains(view, symbol);
    Found(encode(view, symbol), is_new)
}

extern "C-unwind" fn decode<T: Domain>(view: &View<'_>, symbol: T) -> *const CppString {
    let (tables, position) = (view.tables.borrow(), symbol.into());
    let string = usize::try_from(position).ok().and_then(|position| tables.strings.get(position));
    string.unwrap_or_else(|| refuse(format!("it decodes {position}, which is no symbol")))
}

unsafe extern "C-unwind" fn pack<T: Domain>(view: &View<'_>, fields: *const T, arity: usize) -> T {
    // SAFETY: the method's contract is that of `items`.
    T::cut(view.tables.borrow_mut().pack_in(unsafe { items(fields, arity) }))
}

unsafe extern "C-unwind" fn pack_list<T: Domain>(view: &View<'_>, &List(fields, arity): &List<T>) -> T {
    // SAFETY: a list has as many items as it says.
    unsafe { pack(view, fields, arity) }
}

extern "C-unwind" fn unpack<T: Domain>(view: &View<'_>, record: T, arity: usize) -> *const T {
    let (mut tables, record) = (view.tables.borrow_mut(), record.into());
    let fields = tables.unpack_in::<T>(record, arity).map(<[T]>::as_ptr);
    fields.unwrap_or_else(|| refuse(format!("it unpacks {record}, which is no record of {arity} fields")))
}
