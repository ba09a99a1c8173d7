//! CAKE's `ack-filter`, which is the cautious one of its two: `cake_ack_filter` in Linux.

use crate::packet::Ack;
use meshpace_air::MILLISECOND;
use std::cmp::Ordering;

/// The place of the acknowledgement that `newest` makes needless, among those queued before it.
///
/// Only the older of two needless ones goes, so that the sender never depends on a single one.
pub fn needless<'a>(queued: impl Iterator<Item = (usize, &'a Ack)>, newest: &Ack) -> Option<usize> {
    let mut first: Option<(usize, bool)> = None;
    for (place, ack) in queued {
        // The last one before ECE changes is news to the sender.
        first.take_if(|&mut (_, congestion)| congestion != ack.congestion);
        if is_superseded(ack, newest) {
            match first {
                Some((place, _)) => return Some(place),
                None => first = Some((place, ack.congestion)),
            }
        }
    }
    None
}

fn is_superseded(old: &Ack, new: &Ack) -> bool {
    let timestamp = |ack: &Ack| ack.echo / MILLISECOND;
    timestamp(old) <= timestamp(new)
        && match (new.next.cmp(&old.next), compare_sacks(new, old)) {
            (Ordering::Less, _) | (_, Ordering::Less) => false,
            // A duplicate tells of a loss.
            (Ordering::Equal, Ordering::Equal) => false,
            _ => true,
        }
}

/// `Less` if a block of `old` is in none of `new`, even one that `new.next` has passed.
fn compare_sacks(new: &Ack, old: &Ack) -> Ordering {
    let is_covered = |(start, end)| new.blocks().any(|(from, to)| from <= start && end <= to);
    let segments = |ack: &Ack| ack.blocks().map(|(start, end)| end - start).sum::<u64>();
    if old.blocks().all(is_covered) {
        segments(new).cmp(&segments(old)).max(Ordering::Equal)
    } else {
        Ordering::Less
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ack(next: u64) -> Ack {
        Ack {
            next,
            sacks: [(0, 0); 3],
            echo: 0,
            congestion: false,
        }
    }

    fn sack(next: u64, block: (u64, u64)) -> Ack {
        Ack {
            sacks: [block, (0, 0), (0, 0)],
            ..ack(next)
        }
    }

    fn ece(next: u64) -> Ack {
        Ack {
            congestion: true,
            ..ack(next)
        }
    }

    fn dropped(queue: &[Ack]) -> Option<usize> {
        let (newest, queued) = queue.split_last().unwrap();
        needless(queued.iter().enumerate(), newest)
    }

    #[test]
    fn the_older_of_two_superseded_acks_goes() {
        assert_eq!(dropped(&[ack(1), ack(2)]), None);
        assert_eq!(dropped(&[ack(1), ack(2), ack(3)]), Some(0));
        assert_eq!(dropped(&[ack(4), ack(1), ack(2), ack(3)]), Some(1));
    }

    #[test]
    fn duplicates_and_later_timestamps_stay() {
        assert_eq!(dropped(&[ack(2), ack(2), ack(2)]), None);
        let late = Ack {
            echo: MILLISECOND,
            ..ack(1)
        };
        assert_eq!(dropped(&[late, ack(2), ack(3)]), None);
    }

    #[test]
    fn a_sack_goes_only_for_one_that_covers_it() {
        let growing = [sack(1, (3, 4)), sack(1, (3, 5)), sack(1, (3, 6))];
        assert_eq!(dropped(&growing), Some(0));
        assert_eq!(dropped(&[growing[0], growing[1], sack(1, (7, 20))]), None);
        assert_eq!(dropped(&[growing[0], growing[1], ack(6)]), None);
        assert_eq!(dropped(&[ack(1), ack(1), growing[0]]), Some(0));
    }

    #[test]
    fn a_change_of_ece_is_kept() {
        assert_eq!(dropped(&[ece(1), ack(2), ack(3)]), None);
        assert_eq!(dropped(&[ece(1), ack(2), ack(3), ack(4)]), Some(1));
        assert_eq!(dropped(&[ece(1), ece(2), ack(3)]), Some(0));
    }
}
