//! Which types lie within which. A run does not need this: only Soufflé's objections do.

use crate::souffle::syntax::ast::Name;

/// A type with more members or ancestors than this is not checked.
const MAX_RELATIVES: usize = 256;

/// The values that a type has: those of some types that are no unions.
pub type Extent = Vec<usize>;

/// Both lists are by the position of a type.
#[derive(Default)]
pub struct Subtypes {
    extents: Vec<Option<Extent>>,
    parents: Vec<Option<usize>>,
    /// The subtypes whose base is no primitive type, nor derived from one alone.
    pub of_compounds: Vec<Name>,
}

impl Subtypes {
    /// Each type starts apart from all others.
    pub fn new(types: usize) -> Self {
        let extents = (0..types).map(|id| Some(vec![id])).collect();
        Subtypes { extents, parents: vec![None; types], of_compounds: Vec::new() }
    }

    pub fn unite(&mut self, id: usize, members: &[usize]) {
        let extents: Option<Vec<&Extent>> = members.iter().map(|&member| self.extent(member)).collect();
        let whole = extents.map(|extents| Extent::from_iter(extents.into_iter().flatten().copied()));
        self.extents[id] = whole.filter(|whole| whole.len() <= MAX_RELATIVES);
    }

    pub fn derive(&mut self, id: usize, base: usize) {
        match self.extents[base].as_deref() {
            Some(&[parent]) if self.ancestors(parent).count() < MAX_RELATIVES => self.parents[id] = Some(parent),
            _ => self.extents[id] = None,
        }
    }

    pub fn extent(&self, id: usize) -> Option<&Extent> {
        self.extents[id].as_ref()
    }

    fn ancestors(&self, id: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(id), |&id| self.parents[id])
    }

    fn is_within(&self, id: usize, extent: &Extent) -> bool {
        self.ancestors(id).any(|ancestor| extent.contains(&ancestor))
    }

    pub fn includes(&self, outer: &Extent, inner: &Extent) -> bool {
        inner.iter().all(|&id| self.is_within(id, outer))
    }

    pub fn common(&self, a: &Extent, b: &Extent) -> Extent {
        let mut both: Extent = a.iter().copied().filter(|&id| self.is_within(id, b)).collect();
        both.extend(b.iter().filter(|&&id| !a.contains(&id) && self.is_within(id, a)));
        both
    }
}
