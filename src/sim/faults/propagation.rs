//! Bugs in carrying a change to the later steps.

faults! {
    NOTHING = "no-propagation" on "scaler-pipeline" breaks "propagation.size-reaches-source":
        "A sink format does not reach the source.";
    NO_HEIGHT = "height-not-propagated" on "scaler-pipeline" breaks "propagation.size-reaches-source":
        "A sink format's width reaches the source, but not its height.";
    NO_CODE = "code-not-propagated" on "scaler-pipeline" breaks "propagation.code-reaches-source":
        "A sink format's size reaches the source, but not its code.";
    SOURCE_SETS_SINK = "source-sets-sink" on "scaler-pipeline" breaks "propagation.source-leaves-sink":
        "A source format is copied to the sink.";
    CROP_SETS_SINK_FORMAT = "crop-sets-sink-format" on "sink-crop" breaks "propagation.earlier-steps-stay":
        "A sink crop shrinks the sink format around itself.";
    CROP_STOPS = "crop-not-propagated" on "sink-crop" breaks "propagation.selection-reaches-later":
        "A sink crop does not reach the later steps.";
    FREE_SOURCE_SIZE = "free-source-size" on "multi-source" breaks "propagation.source-size-follows":
        "A source format takes any size, whatever the rectangle before it.";
    KEEPS_SCALING = "keeps-scaling" on "scaler-pipeline" breaks "propagation.scaling-resets":
        "A scaled compose rectangle outlives a new sink format.";
    ONLY_SHRINKS = "source-only-shrinks" on "scaler-pipeline" breaks "propagation.shrink-then-grow":
        "A sink format limits the source's size, but never raises it.";
    NO_QUANTIZATION = "quantization-not-propagated" on "scaler-pipeline" breaks "propagation.colorimetry-reaches-source":
        "A sink format's colorimetry reaches the source, except for the quantization.";
    PASSES_REQUEST = "crop-request-propagated" on "sink-crop" breaks "propagation.result-is-accepted":
        "A sensor's format gets the height that was asked of its crop, and not the adjusted one.";
}
