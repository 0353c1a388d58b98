//! Which of a driver's functions serves a call. Only the lab's rig can tell.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use crate::uapi::ioctl::number::*;

const RIG_FILE: &str = "/sys/kernel/debug/rig/operations";
/// How the names of the media core's modules start. A driver may name their helpers as its own operations.
const CORE: [&str; 4] = ["mc]", "v4l2_", "videobuf2", "videodev]"];

/// For each operation that the driver of a node implements itself, its function as `name [module]`.
#[derive(Clone, Debug, Default)]
pub struct Operations(BTreeMap<String, String>);

impl Operations {
    pub fn of(node: &Path) -> Self {
        let mut text = String::new();
        if let Ok(mut file) = File::options().read(true).write(true).open(RIG_FILE) {
            let _ = file
                .write_all(node.as_os_str().as_encoded_bytes())
                .and_then(|()| file.read_to_string(&mut text));
        }
        Self::parse(&text)
    }

    fn parse(text: &str) -> Self {
        let is_drivers = |(_, function): &(&str, &str)| {
            function
                .split_once(" [")
                .is_some_and(|(_, module)| !CORE.iter().any(|core| module.starts_with(core)))
        };
        let lines = text.lines().filter_map(|line| line.split_once(' ')).filter(is_drivers);
        Self(lines.map(|(name, function)| (name.to_owned(), function.to_owned())).collect())
    }

    pub fn named(&self, operation: &str) -> Option<&str> {
        self.0.get(operation).map(String::as_str)
    }

    /// The function that answers `request`.
    pub fn serving(&self, request: u32) -> Option<&str> {
        let candidates: &[&str] = match request {
            SUBDEV_G_FMT => &["get_fmt"],
            SUBDEV_S_FMT => &["set_fmt"],
            SUBDEV_G_SELECTION | SUBDEV_G_CROP => &["get_selection"],
            SUBDEV_S_SELECTION | SUBDEV_S_CROP => &["set_selection"],
            SUBDEV_G_FRAME_INTERVAL => &["get_frame_interval"],
            SUBDEV_S_FRAME_INTERVAL => &["set_frame_interval"],
            SUBDEV_ENUM_MBUS_CODE => &["enum_mbus_code"],
            SUBDEV_ENUM_FRAME_SIZE => &["enum_frame_size"],
            SUBDEV_ENUM_FRAME_INTERVAL => &["enum_frame_interval"],
            SUBDEV_S_ROUTING | SUBDEV_S_ROUTING_OLD => &["set_routing"],
            SUBDEV_G_EDID => &["get_edid"],
            SUBDEV_S_EDID => &["set_edid"],
            SUBDEV_G_STD => &["g_std"],
            SUBDEV_S_STD => &["s_std"],
            SUBDEV_QUERYSTD => &["querystd"],
            SUBDEV_G_DV_TIMINGS => &["g_dv_timings"],
            SUBDEV_S_DV_TIMINGS => &["s_dv_timings"],
            SUBDEV_QUERY_DV_TIMINGS => &["query_dv_timings"],
            SUBDEV_ENUM_DV_TIMINGS => &["enum_dv_timings"],
            SUBDEV_DV_TIMINGS_CAP => &["dv_timings_cap"],
            S_CTRL | S_EXT_CTRLS => &["s_ctrl"],
            SUBSCRIBE_EVENT => &["subscribe_event"],
            UNSUBSCRIBE_EVENT => &["unsubscribe_event"],
            LOG_STATUS => &["log_status"],
            SETUP_LINK => &["link_setup"],
            STREAMON => &["link_validate", "start_streaming", "enable_streams", "s_stream"],
            RIG_START => &["enable_streams", "s_stream"],
            RIG_STOP => &["disable_streams", "s_stream"],
            _ => &[],
        };
        candidates.iter().find_map(|operation| self.named(operation))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_helper_of_the_core_is_no_function_of_the_driver() {
        let text = "get_fmt v4l2_subdev_get_fmt [videodev]\nset_fmt cam_set [cam]\n\
                    link_validate v4l2_subdev_link_validate [videodev]\ns_stream cam_stream [mcam]\n";
        let operations = Operations::parse(text);
        assert_eq!(
            [SUBDEV_G_FMT, SUBDEV_S_FMT, STREAMON].map(|request| operations.serving(request)),
            [None, Some("cam_set [cam]"), Some("cam_stream [mcam]")]
        );
    }
}
