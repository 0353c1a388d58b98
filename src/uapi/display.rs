//! The values of the interface as people read them, close to how `media-ctl` prints them.

use std::fmt::{Display, Formatter, Result};

use super::bus_code::code;
use super::subdev::{Format, Fraction, Rect, Route, colorspace, field, quantization, route_flag};

impl Display for Rect {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        write!(out, "({},{})/{}x{}", self.left, self.top, self.width, self.height)
    }
}

impl Display for Fraction {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        write!(out, "{}/{}", self.numerator, self.denominator)
    }
}

/// Shows the code, the size, and a field order other than NONE. The alternate form adds colorimetry.
impl Display for Format {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        write!(out, "{}/{}x{}", code::ALL.name(self.code), self.width, self.height)?;
        if self.field != field::NONE {
            write!(out, " field:{}", field::ALL.name(self.field))?;
        }
        if out.alternate() {
            write!(
                out,
                " colorspace:{} xfer:{} ycbcr:{} quantization:{}",
                colorspace::ALL.name(self.colorspace),
                self.xfer_func,
                self.ycbcr_enc,
                quantization::ALL.name(self.quantization),
            )?;
        }
        Ok(())
    }
}

impl Display for Route {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let Self { sink_pad, sink_stream, source_pad, source_stream, flags, .. } = *self;
        write!(
            out,
            "{sink_pad}/{sink_stream}->{source_pad}/{source_stream} [{}]",
            route_flag::ALL.flags(flags)
        )
    }
}
