//! The kernel's binary interface: structs, constants and ioctl numbers.
//!
//! Each item also describes itself at run time. The descriptions drive the test against the kernel's
//! headers, the rendering of calls in reports, and the C reproducers.

#[macro_use]
pub mod describe;

pub mod bus_code;
pub mod control;
mod display;
mod geometry;
#[cfg(test)]
mod headers;
pub mod ioctl;
pub mod media;
pub mod pixel_format;
pub mod rig;
pub mod subdev;
pub mod timings;
pub mod video;

/// Every group of named constants.
#[cfg(test)]
pub fn constants() -> impl Iterator<Item = &'static describe::Constants> {
    inventory::iter::<describe::Constants>.into_iter()
}

/// Every struct.
#[cfg(test)]
pub fn structs() -> impl Iterator<Item = &'static describe::Type> {
    inventory::iter::<describe::Registered>.into_iter().map(|registered| registered.0)
}

/// The text in a fixed-size, NUL-terminated field. Bytes that are not UTF-8 become U+FFFD.
pub fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(until_nul(field)).into_owned()
}

/// The bytes before the first NUL, or all of them if there is none.
pub fn until_nul(field: &[u8]) -> &[u8] {
    &field[..field.iter().position(|&byte| byte == 0).unwrap_or(field.len())]
}

/// `text` as a fixed-size field, cut to leave room for the NUL.
pub fn field<const N: usize>(text: &str) -> [u8; N] {
    let mut field = [0; N];
    let length = text.len().min(N - 1);
    field[..length].copy_from_slice(&text.as_bytes()[..length]);
    field
}
