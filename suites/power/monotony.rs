//! Tells whether registers hold a number that moves one way, without knowing the chip.

use std::collections::BTreeMap;

/// One number for each of `images`, for each way in which the bytes that change among them could make one.
///
/// Each image holds the bytes that one setting wrote, by offset. Neighbouring bytes make a number in either order.
pub fn readings(images: &[BTreeMap<u32, u8>]) -> Vec<(u32, Vec<u128>)> {
    let mut present = BTreeMap::new();
    let states = Vec::from_iter(images.iter().map(|image| {
        present.extend(image);
        present.clone()
    }));
    let Some(first): Option<&BTreeMap<u32, u8>> = states.first() else { return Vec::new() };
    let changes = |offset: &u32| states.iter().any(|state| state[offset] != first[offset]);
    let changing = Vec::from_iter(first.keys().copied().filter(changes));
    let number = |state: &BTreeMap<u32, u8>, offsets: &[u32]| {
        offsets.iter().fold(0u128, |number, offset| number << 8 | u128::from(state[offset]))
    };
    let runs = changing.chunk_by(|low, high| low + 1 == *high).flat_map(|run| run.chunks(size_of::<u128>()));
    let orders =
        runs.flat_map(|run| [run.to_vec(), run.iter().rev().copied().collect()].map(|order| (run[0], order)));
    orders.map(|(start, order)| (start, states.iter().map(|state| number(state, &order)).collect())).collect()
}

pub fn moves_one_way(numbers: &[u128]) -> bool {
    numbers.is_sorted() || numbers.iter().rev().is_sorted()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_monotonic(values: &[u32], write: impl Fn(u32) -> Vec<(u32, u8)>) -> bool {
        let images = Vec::from_iter(values.iter().map(|&value| BTreeMap::from_iter(write(value))));
        readings(&images).iter().any(|(_, numbers)| moves_one_way(numbers))
    }

    #[test]
    fn either_byte_order_and_either_direction_pass_and_a_number_that_wraps_does_not() {
        let (fitting, wrapping) = ([0x10, 0x1f0, 0x8001, 0xfff0], [0x10, 0x1f0, 0xfff0, 0x1_0008]);
        let big = |value: u32| vec![(4, (value >> 8) as u8), (5, value as u8), (9, 1)];
        let little = |value: u32| vec![(4, value as u8), (5, (value >> 8) as u8)];
        assert!(is_monotonic(&fitting, big) && is_monotonic(&fitting, little));
        assert!(is_monotonic(&fitting, |value| little(0xffff - value)));
        assert!(!is_monotonic(&wrapping, big) && !is_monotonic(&wrapping, little));
        assert!(!is_monotonic(&fitting, |value| vec![(4, value as u8)]));
    }

    #[test]
    fn a_byte_that_is_not_written_again_keeps_its_value() {
        let images = [BTreeMap::from([(0, 1), (1, 2)]), BTreeMap::from([(1, 3)]), BTreeMap::from([(0, 2)])];
        assert_eq!(readings(&images)[0], (0, vec![0x102, 0x103, 0x203]));
    }
}
