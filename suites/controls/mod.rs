//! Controls are described soundly, and behave as they are described.

mod description;
mod extended;
mod listing;
mod nodes;
pub(super) mod panel;
mod values;

const QUERY: &str = "vidioc-queryctrl.rst, Description";
const G_CTRL: &str = "vidioc-g-ctrl.rst, Description";
const EXTENDED: &str = "vidioc-g-ext-ctrls.rst, Description";
const EXTENDED_ERRORS: &str = "vidioc-g-ext-ctrls.rst, Return Value";
const PRACTICE: &str = "v4l2-compliance's practice";
