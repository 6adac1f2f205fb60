//! The limit on `x` that one on a linear term of it comes to: see [`Inverse`].

use super::unboxed::{float_in, int_in, wide_float, wide_int};
use lamvee_compiler::ir::{Edge, Inverse, Unknown};

/// `None` if no int will do.
#[inline]
pub fn solve_ints(Inverse { unknown, is_upper, edge }: Inverse, a: i64, limit: i64) -> Option<i64> {
    // A lower limit on a term is an upper one on its negation.
    let sign: i128 = if is_upper { 1 } else { -1 };
    let (a, most) = (i128::from(a), sign * i128::from(limit) - i128::from(edge == Edge::Open));
    let (solution, is_upper) = match unknown {
        Unknown::Summand => (sign * most - a, is_upper),
        Unknown::Minuend => (sign * most + a, is_upper),
        Unknown::Subtrahend => (a - sign * most, !is_upper),
        Unknown::Factor => (sign * most.checked_div_euclid(a)?, is_upper),
        // Division rounds toward 0.
        Unknown::Dividend => (sign * (most * a + if most < 0 { 0 } else { a - 1 }), is_upper),
        Unknown::Itself => (sign * most, is_upper),
        Unknown::Converted => return None,
    };
    i64::try_from(if is_upper { solution.min(i64::MAX.into()) } else { solution.max(i64::MIN.into()) }).ok()
}

/// The same for floats. Rounding can put the last one that will do far from the exact solution, so that is where a search begins.
pub fn solve_floats(inverse: Inverse, a: f64, limit: f64) -> Option<f64> {
    let (guess, term): (f64, fn(f64, f64) -> f64) = match inverse.unknown {
        Unknown::Summand => (limit - a, |x, a| x + a),
        Unknown::Minuend => (limit + a, |x, a| x - a),
        Unknown::Subtrahend => (a - limit, |x, a| a - x),
        Unknown::Factor => (limit / a, |x, a| x * a),
        Unknown::Dividend => (limit * a, |x, a| x / a),
        Unknown::Itself | Unknown::Converted => (limit, |x, _| x),
    };
    let (number, float) = (|x: f64| int_in(wide_float(x)), |number: i64| float_in(wide_int(number)));
    let [first, guess, last] = [f64::MIN, guess.clamp(f64::MIN, f64::MAX), f64::MAX].map(number);
    outermost(inverse, limit, [first, guess, last], |number| term(float(number), a)).map(|number| float(number) + 0.0)
}

/// The same for an int that is converted to a float.
pub fn solve_conversion(inverse: Inverse, limit: f64) -> Option<i64> {
    outermost(inverse, limit, [i64::MIN, limit as i64, i64::MAX], |x| x as f64)
}

/// The last number, toward the limit, whose term keeps to it. The search widens from a guess between the first and the last.
#[inline]
fn outermost(inverse: Inverse, limit: f64, numbers: [i64; 3], term: impl Fn(i64) -> f64) -> Option<i64> {
    // With this sign, the test holds for all up to some number.
    let sign: i128 = if inverse.is_upper != (inverse.unknown == Unknown::Subtrahend) { 1 } else { -1 };
    let [one_end, start, other_end] = numbers.map(|number| sign * i128::from(number));
    let (first, last) = (one_end.min(other_end), one_end.max(other_end));
    let holds = |number: i128| {
        let result = term((sign * number) as i64);
        if result == limit { inverse.edge == Edge::Closed } else { (result < limit) == inverse.is_upper }
    };
    let (mut passing, mut failing, mut step) = (start, start, 1);
    while passing >= first && !holds(passing) {
        (failing, passing, step) = (passing, (passing - step).max(first - 1), 2 * step);
    }
    while failing <= last && holds(failing) {
        (passing, failing, step) = (failing, (failing + step).min(last + 1), 2 * step);
    }
    while failing - passing > 1 {
        let middle = passing + (failing - passing) / 2;
        *(if holds(middle) { &mut passing } else { &mut failing }) = middle;
    }
    (passing >= first).then_some((sign * passing) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::ops::{Add, Div, Mul, Sub};

    const LIMITS: [(bool, Edge); 4] =
        [(true, Edge::Open), (true, Edge::Closed), (false, Edge::Open), (false, Edge::Closed)];
    const INTS: [i64; 11] = [i64::MIN, i64::MIN + 1, -7, -3, -1, 0, 1, 2, 7, i64::MAX - 1, i64::MAX];
    const FLOATS: [f64; 12] = [f64::MIN, -1e17, -2.0, -0.3, -5e-324, 0.0, 0.1, 0.2, 0.3, 1.0, 1e17, f64::MAX];

    fn inverses(is_positive: bool) -> impl Iterator<Item = Inverse> {
        use Unknown::*;
        let unknowns =
            [Summand, Minuend, Subtrahend, Itself, Factor, Dividend].into_iter().take(if is_positive { 6 } else { 4 });
        unknowns.flat_map(move |unknown| LIMITS.map(|(is_upper, edge)| Inverse { unknown, is_upper, edge }))
    }

    fn term<T: Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T>>(
        unknown: Unknown,
        x: T,
        a: T,
    ) -> T {
        match unknown {
            Unknown::Summand => x + a,
            Unknown::Minuend => x - a,
            Unknown::Subtrahend => a - x,
            Unknown::Factor => x * a,
            Unknown::Dividend => x / a,
            Unknown::Itself | Unknown::Converted => x,
        }
    }

    fn agrees<X: PartialOrd, T: PartialOrd>(
        inverse: Inverse,
        x: X,
        solution: Option<X>,
        [result, limit]: [T; 2],
    ) -> bool {
        let holds = if result == limit { inverse.edge == Edge::Closed } else { (result < limit) == inverse.is_upper };
        let is_upper = inverse.is_upper != (inverse.unknown == Unknown::Subtrahend);
        holds == solution.is_some_and(|end| if is_upper { x <= end } else { x >= end })
    }

    fn ints_near(solution: Option<i64>) -> impl Iterator<Item = i64> {
        solution.into_iter().flat_map(|end| [end.saturating_sub(1), end, end.saturating_add(1)]).chain(INTS)
    }

    #[test]
    fn a_solved_limit_lets_through_just_what_the_test_does() {
        for (a, limit) in INTS.iter().flat_map(|&a| INTS.map(|limit| (a, limit))) {
            for inverse in inverses(a > 0) {
                let solution = solve_ints(inverse, a, limit);
                for x in ints_near(solution) {
                    let sides = [term(inverse.unknown, i128::from(x), a.into()), limit.into()];
                    assert!(agrees(inverse, x, solution, sides), "{inverse:?} of {a} and {limit}, for {x}");
                }
            }
        }
        for (a, limit) in FLOATS.iter().flat_map(|&a| FLOATS.map(|limit| (a, limit))) {
            for inverse in inverses(a > 0.0) {
                let solution = solve_floats(inverse, a, limit);
                let near = solution.into_iter().flat_map(|end| [end.next_down(), end, end.next_up()]);
                for x in near.chain(FLOATS).filter(|x| x.is_finite()) {
                    let sides = [term(inverse.unknown, x, a), limit];
                    assert!(agrees(inverse, x, solution, sides), "{inverse:?} of {a} and {limit}, for {x}");
                }
            }
        }
    }

    #[test]
    fn a_limit_on_a_converted_int_is_one_on_the_int() {
        for (limit, (is_upper, edge)) in FLOATS.iter().flat_map(|&limit| LIMITS.map(|own| (limit, own))) {
            let inverse = Inverse { unknown: Unknown::Converted, is_upper, edge };
            let solution = solve_conversion(inverse, limit);
            for x in ints_near(solution) {
                assert!(agrees(inverse, x, solution, [x as f64, limit]), "{inverse:?} of {limit}, for {x}");
            }
        }
    }
}
