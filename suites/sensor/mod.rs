//! What libcamera, and programs like it, need from a camera sensor.

mod firmware;
mod flips;
mod summary;
mod timing;
mod wiring;

use std::ops::Deref;
use std::rc::Rc;

pub(super) use self::timing::{ends, expect_exposure_fits};
use crate::rule::prelude::*;
use crate::rule::{Bench, Port, Scope, Site};
use crate::uapi::bus_code::{code, is_bayer};
use crate::uapi::control::cid;
use crate::uapi::media::function;
use crate::uapi::subdev::colorspace;

pub(super) const MANDATORY: &str = "libcamera's sensor_driver_requirements.rst, Mandatory Requirements";
const OPTIONAL: &str = "libcamera's sensor_driver_requirements.rst, Optional Requirements";
const MOUNTING: &str = "drivers/camera-sensor.rst, Rotation, orientation and flipping";
const NOT_RAW: &str = "the sensor has no raw format";

/// A camera sensor, through the stream that carries its image out.
pub struct Sensor(Stream);

impl Scope for Sensor {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let mut sites = Vec::new();
        Subdev::each_table(bench, |site, _, layout| {
            let is_sensor =
                site.entity.is_some_and(|i| bench.device.entities[i].function == function::CAM_SENSOR);
            let image = layout.ports.iter().find(|port| !port.is_sink && port.is_image());
            if let Some(port) = image.filter(|_| is_sensor && site.table == 0) {
                sites.push(site.clone().on(port.at));
            }
        });
        sites
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Stream::enter(bench, site).map(Self)
    }
}

impl Deref for Sensor {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.0
    }
}

impl Sensor {
    /// Skips the case unless the sensor has a Bayer format, or nothing but greyscale ones.
    fn require_raw(&self) -> Outcome {
        let formats = self.formats()?;
        let codes = || formats.codes.iter().copied().chain([formats.found.code]);
        let is_grey = |each| {
            matches!(each, code::Y8_1X8 | code::Y10_1X10 | code::Y12_1X12 | code::Y14_1X14 | code::Y16_1X16)
        };
        require!(codes().any(is_bayer) || codes().all(is_grey), because NotApplicable, "{NOT_RAW}");
        Ok(())
    }

    /// The source, and the internal pads that feed it. The crop rectangles may be on either.
    fn image_ports(&self) -> impl Iterator<Item = &Port> {
        self.sinks().chain([self.port()])
    }

    /// The names of the controls that the sensor lacks, each shown by a call.
    fn lacking(&self, ids: &[u32]) -> Vec<String> {
        let is_lacking = |&&id: &&u32| self.find_control(id).is_none() && self.query_control(id).is_err();
        ids.iter().filter(is_lacking).map(|&id| cid::ALL.name(id)).collect()
    }
}

rule! {
    /// A raw sensor has the controls `ANALOGUE_GAIN`, `EXPOSURE`, `HBLANK`, `PIXEL_RATE` and `VBLANK`.
    ///
    /// Without them libcamera can neither expose the image nor work out the frame rate.
    raw_controls, Should, MANDATORY, each Sensor
}
fn raw_controls(sensor: &Sensor) -> Outcome {
    sensor.require_raw()?;
    let lacking =
        sensor.lacking(&[cid::ANALOGUE_GAIN, cid::EXPOSURE, cid::HBLANK, cid::PIXEL_RATE, cid::VBLANK]);
    ensure!(lacking.is_empty(), "the raw sensor lacks {}", lacking.join(", "));
    Ok(())
}

rule! {
    /// A sensor reports the targets `CROP_BOUNDS`, `CROP_DEFAULT` and `CROP`.
    ///
    /// Without them libcamera does not know the pixel array, or which part of it a mode shows.
    crop_targets, Should, OPTIONAL, each Sensor, at most Formal, follows ["enumeration.can-be-read"]
}
fn crop_targets(sensor: &Sensor) -> Outcome {
    let is_lacking = |&id: &u32| {
        sensor.image_ports().all(|port| !port.has(id)) && sensor.selection(Active, sensor.at, id).is_err()
    };
    let targets = [target::CROP_BOUNDS, target::CROP_DEFAULT, target::CROP];
    let lacking: Vec<_> = targets.into_iter().filter(is_lacking).map(|id| target::ALL.name(id)).collect();
    ensure!(lacking.is_empty(), "the sensor does not report {}", lacking.join(", "));
    Ok(())
}

rule! {
    /// A sensor has the controls `CAMERA_ORIENTATION` and `CAMERA_SENSOR_ROTATION`.
    ///
    /// A failing driver does not call `v4l2_ctrl_new_fwnode_properties`, or else the board's firmware does not give
    /// the sensor the properties `orientation` and `rotation`.
    mounting, Should,
    "drivers/camera-sensor.rst, Rotation, orientation and flipping; libcamera's \
    sensor_driver_requirements.rst, Optional Requirements",
    each Sensor, at most Formal
}
fn mounting(sensor: &Sensor) -> Outcome {
    let lacking = sensor.lacking(&[cid::CAMERA_ORIENTATION, cid::CAMERA_SENSOR_ROTATION]);
    ensure!(lacking.is_empty(), "the driver or the board's firmware does not provide {}", lacking.join(", "));
    Ok(())
}

rule! {
    /// A raw sensor's format is no larger than its crop rectangle.
    ///
    /// A failing driver keeps the rectangle of a smaller mode, or takes a size that the rectangle cannot fill. No
    /// text says so outright, but raw samples are only binned or skipped, and programs take the factor from these two.
    ///
    /// Inferred: The text says that CROP reports the analogue crop rectangle, and does not compare it with the
    /// format.
    format_fits_crop, Should, OPTIONAL, each Sensor,
    follows [
        "propagation.selection-reaches-later", "propagation.result-is-accepted", "formats.reads-back",
        "formats.never-empty", "formats.limits-size",
    ]
}
fn format_fits_crop(sensor: &Sensor) -> Outcome {
    require!(sensor.port().has(target::CROP), because NotImplemented, "the sensor reports no crop rectangle on its source");
    sensor.require_active()?;
    let mut exercised = false;
    sensor.probe_answers(Active, Probes::All, |_, format| {
        let crop = sensor.selection(Active, sensor.at, target::CROP)?;
        exercised |= is_bayer(format.code);
        expect_fits_crop(sensor.at, format, crop)
    })?;
    require!(exercised, because NotApplicable, "{NOT_RAW}");
    Ok(())
}

pub(super) fn expect_fits_crop(at: At, format: Format, crop: Rect) -> Outcome {
    if !is_bayer(format.code) || format.width <= crop.width && format.height <= crop.height {
        return Ok(());
    }
    finding(format!("the format of {at} is larger than its crop rectangle"))
        .values(format_args!("at most {}x{}", crop.width, crop.height), format)
        .stop()
}

rule! {
    /// A sensor's Bayer formats have the colorspace `RAW`.
    ///
    /// A failing driver reports `SRGB` or leaves the member at zero, although nothing has processed the samples.
    ///
    /// Inferred: The text gives RAW to images that are barely processed, and does not name Bayer codes.
    bayer_is_raw, Should, "colorspaces-defs.rst, Defining Colorspaces in V4L2", each Sensor, at most Formal,
    follows ["formats.defined-colorimetry", "node.fills-answer"]
}
fn bayer_is_raw(sensor: &Sensor) -> Outcome {
    let mut exercised = false;
    sensor.each_mode(|| {
        let format = sensor.get(Active)?;
        exercised |= is_bayer(format.code);
        if is_bayer(format.code) && format.colorspace != colorspace::RAW {
            let found = finding(format!("the Bayer format of {} is not in the raw colorspace", sensor.at));
            let found = found.values("RAW", colorspace::ALL.name(format.colorspace));
            return found.with_colorimetry().about(Item::Format(sensor.at)).stop();
        }
        Ok(())
    })?;
    require!(exercised, because NotApplicable, "the sensor has no Bayer format");
    Ok(())
}

rule! {
    /// A sensor's crop bounds lie inside its native size.
    ///
    /// A failing driver has the offset of the active area wrong, or gives the size of that area for the whole pixel
    /// array.
    ///
    /// Inferred: The text makes the native size the pixel array, and the bounds the limit of every crop rectangle.
    bounds_inside_native, Should, "v4l2-selection-targets.rst, Selection targets", each Sensor,
    follows ["bounds.native-at-origin"]
}
fn bounds_inside_native(sensor: &Sensor) -> Outcome {
    let has_both = |port: &&Port| port.has(target::NATIVE_SIZE) && port.has(target::CROP_BOUNDS);
    let Some(port) = sensor.image_ports().find(has_both) else {
        return skip_as(Reason::NotImplemented, "no pad has both a native size and crop bounds");
    };
    let native = sensor.selection(Active, port.at, target::NATIVE_SIZE)?;
    let bounds = sensor.selection(Active, port.at, target::CROP_BOUNDS)?;
    if !native.contains(&bounds) {
        return finding(format!("the crop bounds of {} reach outside the native size", port.at))
            .values(format_args!("inside {native}"), bounds)
            .rectangle("NATIVE_SIZE", native)
            .rectangle("CROP_BOUNDS", bounds)
            .about(Item::Selection(port.at, target::CROP_BOUNDS))
            .stop();
    }
    Ok(())
}
