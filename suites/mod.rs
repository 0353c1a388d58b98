//! The rules, one module for each suite.

mod about;
mod bounds;
mod controls;
mod enumeration;
mod events;
mod formats;
mod intervals;
mod isolation;
mod keep_config;
mod kernel;
mod lifecycle;
mod node;
mod power;
mod propagation;
mod read_back;
mod routing;
mod sensor;
mod sequences;
mod steps;
mod streamon;
mod timings;
mod topology;

/// Citations that several suites share. The files are in `Documentation/userspace-api/media/v4l/`.
mod cite {
    pub const NEGOTIATION: &str = "dev-subdev.rst, Format Negotiation";
    pub const ORDER: &str = "dev-subdev.rst, Order of configuration and format propagation";
    pub const SELECTIONS: &str = "dev-subdev.rst, Selections: cropping, scaling and composition";
    pub const G_FMT: &str = "vidioc-subdev-g-fmt.rst, Description";
}
