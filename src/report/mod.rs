//! Reports: one file per format, each a pure function of the results.

pub mod model;
