//! The colorspace, encoding, range and transfer function of a format.

use super::{expect_sound, require_image};
use crate::rule::prelude::*;
use crate::suites::cite::G_FMT;
use crate::suites::steps::{in_rec709, unlike_colours};
use crate::uapi::subdev::{colorspace, format_flag, quantization};

rule! {
    /// A sub-device that produces images sets their colorimetry itself.
    ///
    /// A failing sensor driver hands back the undefined colorspace, encoding, range or transfer function that
    /// it was given. A sub-device with sink pads may pass colorimetry through, and is not judged.
    defined_colorimetry, Must, "subdev-formats.rst, Media Bus Formats", each Stream,
    follows ["node.fills-answer"]
}
fn defined_colorimetry(stream: &Stream) -> Outcome {
    require_image(stream)?;
    let entity = stream.entity();
    let has_input = (0..entity.pad_count()).any(|pad| entity.is_sink(pad) && !entity.is_internal(pad));
    let is_known = entity.pad_count() == 1 || entity.has_direction(stream.at.pad);
    require!(is_known, "without a media device, it is not known whether the sub-device has an input");
    require!(!has_input, because NotApplicable, "the sub-device takes its colorimetry from its input");
    // The limits leave room for values that later kernels may define.
    let is_defined = |format: &Format| {
        format.colorspace < colorspace::DCI_P3 + 16
            && format.quantization <= quantization::LIM_RANGE
            && format.xfer_func < 32
            && format.ycbcr_enc < 160
    };
    expect_sound(stream, |format| !is_defined(format), is_defined, "defined colorimetry")
}

rule! {
    /// `S_FMT` returns the colorimetry that `G_FMT` then gives.
    ///
    /// A failing driver fills in the colorspace, encoding, range or transfer function in only one of the two calls.
    ///
    /// On a source the rule also asks for conversions with `SET_CSC`: to either range, under another bus code, and of
    /// all four members at once.
    colorimetry_reads_back, Must, G_FMT, each Stream, follows ["formats.reads-back", "formats.defined-colorimetry"]
}
fn colorimetry_reads_back(stream: &Stream) -> Outcome {
    require!(!stream.port().carries_sensor_data(), because NotApplicable, "a sensor's embedded data has no colours");
    let formats = stream.formats()?;
    let has_own_colorimetry =
        |format: &&Format| format.without_colorimetry() == formats.found.without_colorimetry();
    // A source converts only on request, and then may do so for some codes alone.
    let converted = |format: Format, quantization| Format {
        quantization,
        flags: format_flag::SET_CSC,
        ..format.without_colorimetry()
    };
    let conversions = [
        converted(formats.found, quantization::FULL_RANGE),
        converted(formats.found, quantization::LIM_RANGE),
        converted(formats.unlike, quantization::FULL_RANGE),
        in_rec709(converted(formats.found, quantization::LIM_RANGE)),
    ];
    let conversions = conversions.iter().filter(|_| !stream.port().is_sink);
    stream.each_state(|which| {
        let requests = formats.list(Probes::All).iter().filter(has_own_colorimetry);
        requests.chain(formats.list(Probes::Few)).chain(conversions.clone()).try_for_each(|&request| {
            stream.attempt();
            let (answer, stored) = (stream.set(which, request)?, stream.get(which)?);
            let expected =
                Format { code: stored.code, field: stored.field, ..answer.with_size(stored.size()) };
            ensure_eq!(
                expected,
                stored,
                "G_FMT({which}) on {} gives other colorimetry than S_FMT returned",
                stream.at
            );
            Ok(())
        })
    })
}

rule! {
    /// Without `SET_CSC`, a request does not choose the colorimetry of a source that a sink feeds.
    ///
    /// A failing driver stores what it is given, and so claims a conversion that nobody asked for or that it cannot
    /// make. That is a warning: the page on `S_FMT` has applications fill in every member, and does not name the flag.
    ///
    /// Inferred: The text says that the driver sets colorimetry, and that an application may ask for one with
    /// SET_CSC.
    conversion_needs_flag, Should, "subdev-formats.rst, Media Bus Formats", each Stream,
    follows ["propagation.source-leaves-sink", "formats.reads-back"]
}
fn conversion_needs_flag(stream: &Stream) -> Outcome {
    require_image(stream)?;
    require!(stream.sinks().next().is_some(), because NotApplicable, "no sink feeds {}", stream.at);
    stream.each_state(|which| {
        let now = stream.quietly(|| stream.get(which))?;
        let [first, second] = unlike_colours(now).map(|request| stream.set(which, request));
        ensure_eq!(first?, second?, "S_FMT({which}) on {} takes colorimetry without SET_CSC", stream.at);
        Ok(())
    })
}
