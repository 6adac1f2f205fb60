//! The partial order that `order` declarations put on symbols.

use crate::constant::{ConstId, Constants};
use crate::source::{Diagnostic, Span};
use crate::util::reachable;
use indexmap::IndexMap;

const MAX_SYMBOLS: usize = 1_000;

/// Symbols with their least upper bounds, by position in `symbols`.
#[derive(Clone, Debug, Default)]
pub struct Order {
    symbols: IndexMap<ConstId, Span>,
    lubs: Vec<Vec<Option<u16>>>,
}

impl Order {
    pub(crate) fn new(chains: &[Vec<(ConstId, Span)>], constants: &Constants) -> Result<Order, Diagnostic> {
        let symbols: IndexMap<ConstId, Span> = chains.iter().flatten().copied().collect();
        if let Some((_, &span)) = symbols.get_index(MAX_SYMBOLS) {
            return Err(Diagnostic::error(span, format!("too many ordered symbols: the limit is {MAX_SYMBOLS}")));
        }
        if let Some(&span) = symbols.get(&ConstId::NIL).or(symbols.get(&ConstId::CONS)) {
            return Err(Diagnostic::error(span, "`'nil` and `'cons` make lists, and cannot be ordered"));
        }
        let name = |position: usize| constants.show(*symbols.keys().nth(position).unwrap_or(&ConstId::UNIT));
        let links = chains.iter().flat_map(|chain| chain.windows(2));
        let position = |symbol: ConstId| symbols.get_index_of(&symbol).unwrap_or_default();
        let links: Vec<_> = links.map(|link| (position(link[0].0), position(link[1].0), link[1].1)).collect();
        let mut edges = vec![Vec::new(); symbols.len()];
        links.iter().for_each(|&(low, high, _)| edges[low].push(high));
        let above: Vec<Vec<bool>> = (0..symbols.len()).map(|symbol| reachable(&edges, [symbol])).collect();
        if let Some(&(low, high, span)) = links.iter().rfind(|&&(low, high, _)| above[high][low]) {
            let message = format!("the order has a cycle: {} is both below and above {}", name(low), name(high));
            return Err(Diagnostic::error(span, message));
        }
        let heights: Vec<usize> = above.iter().map(|row| row.iter().filter(|&&is| is).count()).collect();
        let lub = |a: usize, b: usize| {
            if above[a][b] || above[b][a] {
                return Ok(Some(if above[a][b] { b } else { a } as u16));
            }
            let common = || (0..above.len()).filter(|&c| above[a][c] && above[b][c]);
            let Some(least) = common().max_by_key(|&c| heights[c]) else { return Ok(None) };
            let Some(rival) = common().find(|&c| !above[least][c]) else { return Ok(Some(least as u16)) };
            let message = format!("{} and {} have upper bounds, but no least one", name(a), name(b));
            Err(Diagnostic::error(symbols[rival], message).help(format!("order {} and {}", name(least), name(rival))))
        };
        let row = |a: usize| (0..above.len()).map(|b| lub(a, b)).collect();
        let lubs = (0..above.len()).map(row).collect::<Result<_, _>>()?;
        Ok(Order { symbols, lubs })
    }

    pub fn contains(&self, symbol: ConstId) -> bool {
        self.symbols.contains_key(&symbol)
    }

    /// The least upper bound of two ordered symbols, if they have an upper bound.
    pub fn lub(&self, a: ConstId, b: ConstId) -> Option<ConstId> {
        let position = self.lubs[self.symbols.get_index_of(&a)?][self.symbols.get_index_of(&b)?]?;
        self.symbols.get_index(position.into()).map(|(&symbol, _)| symbol)
    }
}
