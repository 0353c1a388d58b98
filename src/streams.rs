//! Standard output and standard error, which may be full. A command then finishes its work, and exits with 2.

use std::io::{self, Write};
use std::sync::OnceLock;

/// Takes the place of the standard library's macro, which panics if it cannot write.
macro_rules! eprintln {
    ($($argument:tt)*) => {{
        let line = format!($($argument)*) + "\n";
        _ = std::io::Write::write_all(&mut $crate::streams::Watched(std::io::stderr()), line.as_bytes());
    }};
}

static LOSS: OnceLock<String> = OnceLock::new();

/// Why something that was written through [`Watched`] did not arrive.
pub fn loss() -> Option<&'static str> {
    LOSS.get().map(String::as_str)
}

/// A standard stream, for a writer that cannot stop for an error. The first is kept for [`loss`].
pub struct Watched<W>(pub W);

impl<W: Write> Write for Watched<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Err(error) = crate::text::print(&mut self.0, bytes) {
            LOSS.get_or_init(|| error.to_string());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
