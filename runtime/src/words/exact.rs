//! Sums of floats that are rounded once, so that the order of the terms cannot show.
//!
//! Every finite float is a whole number of units of 2^-1074, and the sum is kept as such a number. Most sums have terms
//! of like size, for which one `i128` of larger units is enough. Any other term goes to digits of 32 bits that may be
//! negative or oversized until they are read. So `1e308 + 1e308 - 1e308` never overflows on the way.

const DIGIT_BITS: usize = 32;
const FRACTION_BITS: usize = 52;
/// A float's highest bit is unit 2^2097. The rest is room for carries.
const DIGITS: usize = 72;
/// The window has room for terms that are so many bits smaller than its first, and for those that are so many larger.
const BITS_BELOW: usize = 32;
const BITS_ABOVE: usize = 32;
/// The shift of 1.0, and those of the window's units for which the scaled sum cannot be subnormal.
const SHIFT_OF_ONE: usize = 1074;
const NORMAL_SHIFTS: std::ops::RangeInclusive<usize> = FRACTION_BITS..=SHIFT_OF_ONE + 1023;

#[derive(Clone, Default)]
pub struct ExactSum {
    /// In units of `2^(shift - 1074)`.
    window: i128,
    shift: usize,
    rest: Option<Box<Digits>>,
}

impl ExactSum {
    /// The term must be finite.
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let bits = term.abs().to_bits();
        let exponent = (bits >> FRACTION_BITS) as usize;
        let mantissa = i128::from(bits & ((1 << FRACTION_BITS) - 1) | u64::from(exponent > 0) << FRACTION_BITS);
        let (units, shift) = (if term < 0.0 { -mantissa } else { mantissa }, exponent.saturating_sub(1));
        if self.window == 0 {
            self.shift = shift.saturating_sub(BITS_BELOW);
        }
        let above = shift.checked_sub(self.shift).filter(|&above| above <= BITS_BELOW + BITS_ABOVE);
        match above.and_then(|above| self.window.checked_add(units << above)) {
            Some(sum) => self.window = sum,
            None if units == 0 => {}
            None => self.rest.get_or_insert_default().add(units, shift),
        }
    }

    /// Adds another sum, or takes it off.
    pub fn merge(&mut self, other: &ExactSum, subtracts: bool) {
        let signed = |units: i128| if subtracts { -units } else { units };
        if let Some(digits) = &other.rest {
            let own = self.rest.get_or_insert_default();
            own.0.iter_mut().zip(digits.0).for_each(|(own, digit)| *own += signed(digit));
        }
        if other.window == 0 {
            return;
        }
        let shift = if self.window == 0 { other.shift } else { self.shift.min(other.shift) };
        let aligned = |sum: &ExactSum| match sum.window {
            0 => Some(0),
            window => window.checked_mul(2i128.checked_pow((sum.shift - shift) as u32)?),
        };
        let both = aligned(self).zip(aligned(other));
        match both.and_then(|(own, other)| if subtracts { own.checked_sub(other) } else { own.checked_add(other) }) {
            Some(window) => (self.window, self.shift) = (window, shift),
            None => self.rest.get_or_insert_default().add_window(other, signed(1)),
        }
    }

    /// The nearest float, with ties to even. It is infinite if the sum is too large.
    pub fn rounded(&self) -> f64 {
        if self.rest.is_none() && (NORMAL_SHIFTS.contains(&self.shift) || self.window == 0) {
            // The conversion rounds, and a power of two changes no digit.
            let exponent = (self.shift + 1023).saturating_sub(SHIFT_OF_ONE);
            return self.window as f64 * f64::from_bits((exponent as u64) << FRACTION_BITS);
        }
        let mut all = self.rest.as_deref().cloned().unwrap_or_default();
        all.add_window(self, 1);
        all.rounded()
    }
}

#[derive(Clone)]
struct Digits([i128; DIGITS]);

impl Default for Digits {
    fn default() -> Self {
        Digits([0; DIGITS])
    }
}

impl Digits {
    /// The `units` have at most 64 bits.
    fn add(&mut self, units: i128, shift: usize) {
        let shifted = units << (shift % DIGIT_BITS);
        self.0[shift / DIGIT_BITS] += shifted & i128::from(u32::MAX);
        self.0[shift / DIGIT_BITS + 1] += shifted >> DIGIT_BITS;
    }

    fn add_window(&mut self, sum: &ExactSum, sign: i128) {
        self.add(sign * (sum.window & i128::from(u64::MAX)), sum.shift);
        self.add(sign * (sum.window >> u64::BITS), sum.shift + u64::BITS as usize);
    }

    fn rounded(&self) -> f64 {
        let (digits, is_negative) = match carried(self.0) {
            Some(digits) => (digits, false),
            None => (carried(self.0.map(|digit| -digit)).expect("a sum or its negation is not negative"), true),
        };
        let bit = |at: usize| u64::from(digits[at / DIGIT_BITS] >> (at % DIGIT_BITS) & 1);
        let Some(highest) = (0..DIGITS * DIGIT_BITS).rfind(|&at| bit(at) == 1) else { return 0.0 };
        let lowest = highest.saturating_sub(FRACTION_BITS);
        let mantissa = (lowest..=highest).fold(0, |sum, at| sum | bit(at) << (at - lowest));
        let is_half = lowest > 0 && bit(lowest - 1) == 1;
        let rounds_up = is_half && (mantissa & 1 == 1 || (0..lowest - 1).any(|at| bit(at) == 1));
        // The mantissa's leading bit, and a carry out of it, add to the exponent just as they should.
        let bits = ((lowest as u64) << FRACTION_BITS) + mantissa + u64::from(rounds_up);
        let magnitude = f64::from_bits(bits.min(f64::INFINITY.to_bits()));
        if is_negative { -magnitude } else { magnitude }
    }
}

/// The proper digits, unless the number is negative.
fn carried(digits: [i128; DIGITS]) -> Option<[u32; DIGITS]> {
    let mut carry = 0;
    let proper = digits.map(|digit| {
        let sum = digit + carry;
        carry = sum >> DIGIT_BITS;
        sum as u32
    });
    (carry >= 0).then_some(proper)
}

#[cfg(test)]
mod tests {
    use super::ExactSum;
    use lamvee_testkit::random::Dice;

    fn sum(terms: &[f64]) -> f64 {
        exact(terms).rounded()
    }

    fn exact(terms: &[f64]) -> ExactSum {
        let mut sum = ExactSum::default();
        terms.iter().for_each(|&term| sum.add(term));
        sum
    }

    #[test]
    fn two_terms_round_as_the_processor_does_whatever_cancels_around_them() {
        let mut dice = Dice::new(1);
        for _ in 0..5_000 {
            let base = dice.pick(&[0, 1, 1000, 1990]);
            let mut float = || {
                let fraction = if dice.one_in(3) { 0 } else { dice.below(1 << 52) };
                f64::from_bits((dice.below(2) << 63 | (base + dice.below(57)) << 52 | fraction) as u64)
            };
            let [a, b, noise] = [float(), float(), float()];
            assert_eq!(sum(&[noise, f64::MAX, a, -noise, b, -f64::MAX]), a + b, "{a:e} + {b:e}");
            assert_eq!(sum(&[a, noise, b, -noise]), a + b, "{a:e} + {b:e}");
            assert_eq!(sum(&[a, b]), a + b, "{a:e} + {b:e}");
            let mut merged = exact(&[b]);
            merged.merge(&exact(&[noise, f64::MAX, a]), false);
            merged.merge(&exact(&[f64::MAX, noise]), true);
            assert_eq!(merged.rounded(), a + b, "{a:e} + {b:e}");
        }
    }
}
