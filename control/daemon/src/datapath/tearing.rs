//! Reads 64-bit values whole on a 32-bit processor.
//!
//! The kernel copies them in halves. If a program carries into the upper half between the two,
//! the copy is wrong by 2³²: four gigabytes, or four seconds.

use aya::Pod;

/// Reads until it can vouch for each value, and at most three times.
pub(super) fn read_whole<T: Pod>(mut read: impl FnMut() -> Option<T>) -> Option<T> {
    let mut first = read()?;
    // Most entries have never been used.
    if words(&mut first).iter().all(|word| *word == 0) {
        return Some(first);
    }
    let mut second = read()?;
    if words(&mut first) != words(&mut second) {
        // A torn value is far from both its neighbours, so it is never the middle one.
        let mut third = read()?;
        let others = words(&mut first).iter().zip(words(&mut third));
        for (word, (a, b)) in words(&mut second).iter_mut().zip(others) {
            *word = (*word).clamp(*a.min(&*b), *a.max(&*b));
        }
    }
    Some(second)
}

/// Empty for a layout that has no 64-bit field.
fn words<T: Pod>(value: &mut T) -> &mut [u64] {
    if align_of::<T>() < align_of::<u64>() {
        return &mut [];
    }
    #[expect(unsafe_code, reason = "map values cross the kernel boundary as bytes")]
    // SAFETY: the value is aligned for these words, has no padding, and is valid for any bits.
    unsafe {
        std::slice::from_raw_parts_mut(std::ptr::from_mut(value).cast(), size_of::<T>() / 8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_that_tears_in_any_one_read_comes_out_as_a_value_that_it_had() {
        const CARRY: u64 = 5 << 32;
        let (before, after) = (CARRY - 700, CARRY + 800);
        for torn in [after - (1 << 32), before + (1 << 32)] {
            for reads in [
                [torn, after, after],
                [before, torn, after],
                [before, before - 1, torn],
            ] {
                let mut reads = reads.into_iter();
                let [counter, other] = read_whole(|| Some([reads.next()?, 7])).unwrap();
                assert!((before - 1..=after).contains(&counter), "{counter:#x}");
                assert_eq!(other, 7);
            }
        }
    }
}
