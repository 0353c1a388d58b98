//! Arithmetic on sizes and rectangles that no request can overflow.

use crate::sim::board::Size;
use crate::uapi::subdev::{Format, Rect};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    Nearest,
    Up,
    Down,
}

/// `value` as a multiple of `step`, held between `min` and `max`. If they cross, `max` wins.
pub fn snap(value: u32, step: u32, rounding: Rounding, min: u32, max: u32) -> u32 {
    let bias = match rounding {
        Rounding::Nearest => step / 2,
        Rounding::Up => step - 1,
        Rounding::Down => 0,
    };
    (value.saturating_add(bias) / step * step).max(min).min(max)
}

pub fn full([width, height]: Size) -> Rect {
    Rect { left: 0, top: 0, width, height }
}

pub fn size_of_rect(rect: Rect) -> Size {
    [rect.width, rect.height]
}

pub fn size_of_format(format: Format) -> Size {
    [format.width, format.height]
}

pub fn resized(format: Format, [width, height]: Size) -> Format {
    Format { width, height, ..format }
}

/// The coordinates just past the right and bottom edges.
pub fn far_corner(rect: Rect) -> [i64; 2] {
    [i64::from(rect.left) + i64::from(rect.width), i64::from(rect.top) + i64::from(rect.height)]
}

/// The size of the smallest image that holds `rect`.
pub fn extent(rect: Rect) -> Size {
    far_corner(rect).map(|edge| edge.clamp(0, u32::MAX.into()) as u32)
}

pub fn contains(outer: Rect, inner: Rect) -> bool {
    let ([right, bottom], [outer_right, outer_bottom]) = (far_corner(inner), far_corner(outer));
    inner.left >= outer.left && inner.top >= outer.top && right <= outer_right && bottom <= outer_bottom
}

/// `rect` moved the shortest way into `bounds`.
pub fn moved_inside(rect: Rect, bounds: Rect) -> Rect {
    let [right, bottom] = far_corner(bounds);
    let place = |start: i32, length: u32, first: i32, end: i64| {
        i64::from(start).min(end - i64::from(length)).max(first.into()) as i32
    };
    Rect {
        left: place(rect.left, rect.width, bounds.left, right),
        top: place(rect.top, rect.height, bounds.top, bottom),
        ..rect
    }
}

pub fn smaller(a: Size, b: Size) -> Size {
    [a[0].min(b[0]), a[1].min(b[1])]
}

pub fn larger(a: Size, b: Size) -> Size {
    [a[0].max(b[0]), a[1].max(b[1])]
}
