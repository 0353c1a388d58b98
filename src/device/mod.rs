//! Access to devices: the seam, the kernel behind it, and typed calls above it.

pub mod seam;
