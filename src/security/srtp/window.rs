//! Which packet indices of a stream have been used (RFC 3711 3.3).

#[derive(Debug, Default, Clone, Copy)]
pub struct Window {
    highest: Option<u64>,
    /// Bit `n` stands for the index `n` below the highest.
    used: u128,
}

impl Window {
    /// The index nearest to the highest one that ends in this sequence number (appendix A).
    pub fn estimate(&self, sequence: u16) -> u64 {
        let near = |highest: u64| highest.checked_add_signed(i64::from(sequence.wrapping_sub(highest as u16) as i16));
        self.highest.and_then(near).unwrap_or(u64::from(sequence))
    }

    pub fn is_fresh(&self, index: u64) -> bool {
        match self.highest.and_then(|highest| highest.checked_sub(index)) {
            Some(age) => age < u64::from(u128::BITS) && self.used >> age & 1 == 0,
            None => true,
        }
    }

    /// Records an index that [`Window::is_fresh`] has passed.
    pub fn record(&mut self, index: u64) {
        let before = self.highest.unwrap_or(index);
        let highest = before.max(index);
        let advance = u32::try_from(highest - before).unwrap_or(u32::MAX);
        self.used = self.used.unbounded_shl(advance) | 1 << (highest - index);
        self.highest = Some(highest);
    }
}
