//! Bugs in carrying a change to the later steps.

use crate::sim::board::PadKind;
use crate::sim::driver::geometry::{extent, resized, size_of_format, smaller};
use crate::sim::driver::selection::Step;
use crate::sim::driver::state::{Key, State};
use crate::sim::driver::{Driver, Which};
use crate::uapi::ioctl::number::SUBDEV_S_FMT;
use crate::uapi::subdev::{Format, PadFormat, Selection, target, which};

faults! {
    /// A sink format does not reach the source.
    "no-propagation" on "scaler-pipeline" breaks "propagation.size-reaches-source":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), |_, old, _| old)
    };

    /// The format of the last of several sinks does not reach its source.
    "last-lane-stale" on "pi5" breaks "propagation.size-reaches-source":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let is_last = driver.entity.pads_of(PadKind::Sink).skip(1).last() == Some(sink.0);
        let spoil = |_, old, new| if is_last { old } else { new };
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A sink format's width reaches the source, but not its height.
    "height-not-propagated" on "scaler-pipeline" breaks "propagation.size-reaches-source":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let spoil = |_, old: Format, new| Format { height: old.height, ..new };
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A sink format's size reaches the source, but not its code.
    "code-not-propagated" on "scaler-pipeline" breaks "propagation.code-reaches-source":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let spoil = |_, old: Format, new| Format { code: old.code, ..new };
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A source format is copied to the sink.
    "source-sets-sink" on "scaler-pipeline" breaks "propagation.source-leaves-sink":
    driver::format::set_source_format => |driver, state, source, request, correct| {
        if let Some(sink) = state.sink_of(source) {
            driver.set_sink_format(state, sink, request);
        }
        correct(driver, state, source, request)
    };

    /// A sink crop shrinks the sink format around itself.
    "crop-sets-sink-format" on "sink-crop" breaks "propagation.earlier-steps-stay":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        let rect = correct(driver, state, key, request)?;
        if is_sink_crop(driver, key, request) {
            state[key].format = resized(state[key].format, extent(rect));
        }
        Ok(rect)
    };

    /// A sink crop does not reach the later steps.
    "crop-not-propagated" on "sink-crop" breaks "propagation.selection-reaches-later":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        if !is_sink_crop(driver, key, request) {
            return correct(driver, state, key, request);
        }
        state[key].crop = correct(driver, &mut state.clone(), key, request)?;
        Ok(state[key].crop)
    };

    /// A source format takes any size, whatever the rectangle before it.
    "free-source-size" on "multi-source" breaks "propagation.source-size-follows":
    driver::format::set_source_format => |driver, state, key, request, correct| {
        correct(driver, state, key, request);
        if driver.entity.sensor.is_none() {
            let size = driver.adjust_size(size_of_format(request), driver.entity.sizes);
            state[key].format = resized(state[key].format, size);
        }
    };

    /// A scaled compose rectangle outlives a new sink format.
    "keeps-scaling" on "scaler-pipeline" breaks "propagation.scaling-resets":
    driver::format::set_sink_format => |driver, state, key, request, correct| {
        let old = state[key];
        correct(driver, state, key, request);
        if old.compose.width < old.crop.width {
            state[key].compose.width = old.compose.width.min(state[key].format.width);
            state[key].compose.height = old.compose.height.min(state[key].format.height);
            driver.propagate(state, key, Step::Compose);
        }
    };

    /// A sink format limits the source's size, but never raises it.
    "source-only-shrinks" on "scaler-pipeline" breaks "propagation.shrink-then-grow":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let spoil = |_, old, new| resized(new, smaller(size_of_format(old), size_of_format(new)));
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A sink format's colorimetry reaches the source, except for the quantization.
    "quantization-not-propagated" on "scaler-pipeline" breaks "propagation.colorimetry-reaches-source":
    driver::format::set_sink_format => |driver, state, sink, request, correct| {
        let spoil = |_, old: Format, new| Format { quantization: old.quantization, ..new };
        spoil_sources(state, sink, |state| correct(driver, state, sink, request), spoil)
    };

    /// A sensor's format gets the height that was asked of its crop, and not the adjusted one.
    "crop-request-propagated" on "sink-crop" breaks "propagation.result-is-accepted":
    driver::selection::set_selection => |driver, state, key, request, correct| {
        let rect = correct(driver, state, key, request)?;
        if driver.entity.sensor.is_some() {
            state[key].format.height = request.rect.height;
        }
        Ok(rect)
    };

    /// An ACTIVE sink format is also set on the source at the other end of the link.
    "format-crosses-link" on "scaler-pipeline" breaks "propagation.stops-at-links":
    node::system_call => |file, call, correct| {
        let returned = correct(file, call)?;
        if call.request != SUBDEV_S_FMT {
            return Ok(returned);
        }
        let (set, kernel): (PadFormat, _) = (call.read()?, &file.kernel);
        let mut live = kernel.lock();
        for (index, link) in kernel.graph.links.iter().enumerate() {
            let ends_here = (Some(link.sink.entity), link.sink.pad) == (file.entity, set.pad);
            let (far, key) = (link.source.entity, (link.source.pad, set.stream));
            if set.which == which::ACTIVE && ends_here && live.is_enabled(index) && live.devices[far].active.has(key) {
                let driver = Driver { entity: &kernel.board.entities[far], faults: &kernel.faults, which: Which::Active };
                driver.set_format(&mut live.devices[far].active, key, set.format)?;
            }
        }
        Ok(returned)
    };
}

/// Makes a `change`, then gives each source of `sink` what `spoil` makes of its old and its new format.
pub(super) fn spoil_sources(
    state: &mut State,
    sink: Key,
    change: impl FnOnce(&mut State),
    spoil: impl Fn(Key, Format, Format) -> Format,
) {
    let old = state.clone();
    change(state);
    for source in state.sources_of(sink) {
        state[source].format = spoil(source, old[source].format, state[source].format);
    }
}

fn is_sink_crop(driver: &Driver, key: Key, request: &Selection) -> bool {
    request.target == target::CROP && driver.pad(key).kind == PadKind::Sink
}
