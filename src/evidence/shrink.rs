//! Finds a short list that still has some property.

/// Drops ever smaller runs of `items` for as long as the rest `holds`, which is asked at most `tries` times.
pub fn shrink<T: Clone>(mut items: Vec<T>, mut tries: usize, mut holds: impl FnMut(&[T]) -> bool) -> Vec<T> {
    let mut chunk = items.len().div_ceil(2);
    while chunk > 0 && tries > 0 {
        let (mut start, before) = (0, items.len());
        while start < items.len() && tries > 0 {
            let without = [&items[..start], &items[(start + chunk).min(items.len())..]].concat();
            tries -= 1;
            if !without.is_empty() && holds(&without) {
                items = without;
            } else {
                start += chunk;
            }
        }
        // An item may be needed only for the sake of a later one that has gone since.
        chunk =
            if chunk == 1 { usize::from(items.len() < before) } else { chunk.min(items.len()).div_ceil(2) };
    }
    items
}

#[cfg(test)]
mod tests {
    use super::shrink;

    #[test]
    fn what_is_left_is_needed() {
        let holds = |items: &[u32]| [3, 17, 38].iter().all(|needed| items.contains(needed));
        assert_eq!(shrink(Vec::from_iter(0..40), 100, holds), [3, 17, 38]);
        assert!(holds(&shrink(Vec::from_iter(0..40), 3, holds)));
    }
}
