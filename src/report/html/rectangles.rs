//! The rectangles of a selection finding, drawn to one scale.

use super::escape;
use crate::case::Rectangle;

/// The room for the drawing, and the least that shows of an empty or tiny rectangle, in pixels.
const ROOM: (f64, f64) = (380.0, 230.0);
const SMALLEST: f64 = 3.0;
/// The style sheet has this many pens.
const PENS: usize = 5;

pub fn render(rectangles: &[Rectangle]) -> String {
    let boxes: Vec<[f64; 4]> = rectangles
        .iter()
        .map(|each| {
            [each.rect.left.into(), each.rect.top.into(), each.rect.width.into(), each.rect.height.into()]
        })
        .collect();
    let span = |axis: usize| {
        let start = boxes.iter().map(|each| each[axis]).fold(f64::MAX, f64::min);
        let end = boxes.iter().map(|each| each[axis] + each[axis + 2]).fold(f64::MIN, f64::max);
        (start, (end - start).max(1.0))
    };
    let ((left, width), (top, height)) = (span(0), span(1));
    let scale = (ROOM.0 / width).min(ROOM.1 / height);
    let (mut shapes, mut legend) = (String::new(), String::new());
    for (index, (each, [x, y, width, height])) in rectangles.iter().zip(boxes).enumerate() {
        let pen = index % PENS;
        shapes += &format!(
            "<rect class=pen{pen} x={:.1} y={:.1} width={:.1} height={:.1} />",
            (x - left) * scale,
            (y - top) * scale,
            (width * scale).max(SMALLEST),
            (height * scale).max(SMALLEST),
        );
        legend += &format!("<li class=pen{pen}>{} <code>{}</code>", escape(&each.label), each.rect);
    }
    let (width, height) = (width * scale + 10.0, height * scale + 10.0);
    format!(
        "<figure><svg role=img aria-label=Rectangles width={width:.0} height={height:.0} \
         viewBox=\"-3 -3 {width:.0} {height:.0}\">{shapes}</svg><ul>{legend}</ul></figure>"
    )
}
