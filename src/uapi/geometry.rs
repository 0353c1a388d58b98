//! Arithmetic on rectangles that cannot overflow, whatever a driver returns.

use super::subdev::Rect;

impl Rect {
    /// A rectangle at the origin.
    pub fn sized((width, height): (u32, u32)) -> Self {
        Self { left: 0, top: 0, width, height }
    }

    pub fn size(&self) -> (u32, u32) {
        (self.width, self.height)
    }

    pub fn with_size(self, (width, height): (u32, u32)) -> Self {
        Self { width, height, ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.width == 0 || self.height == 0
    }

    pub fn right(&self) -> i64 {
        i64::from(self.left) + i64::from(self.width)
    }

    pub fn bottom(&self) -> i64 {
        i64::from(self.top) + i64::from(self.height)
    }

    pub fn contains(&self, inner: &Self) -> bool {
        inner.left >= self.left
            && inner.top >= self.top
            && inner.right() <= self.right()
            && inner.bottom() <= self.bottom()
    }

    pub fn moved(self, right: i64, down: i64) -> Self {
        let shift =
            |from: i32, by: i64| (i64::from(from) + by).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        Self { left: shift(self.left, right), top: shift(self.top, down), ..self }
    }
}
