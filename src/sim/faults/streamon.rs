//! Bugs in starting a pipeline, and in what a running one allows.

faults! {
    COMPARES_WRONG_PAD = "validates-wrong-pad" on "scaler-pipeline" breaks "streamon.starts":
        "Link validation compares the source with the sink entity's own source pad.";
    STOP_LEAKS = "stop-leaves-queue-claimed" on "sink-crop" breaks "streamon.restarts":
        "After STREAMOFF the node stays claimed until it is closed.";
    NO_VALIDATION = "no-link-validate" on "scaler-pipeline" breaks "streamon.refuses-mismatch":
        "Sub-devices do not validate their links.";
    IGNORES_HEIGHT = "validation-ignores-height" on "scaler-pipeline" breaks "streamon.refuses-mismatch":
        "Link validation leaves out the height.";
    IGNORES_CODE = "validation-ignores-code" on "two-sensor-mux" breaks "streamon.refuses-mismatch":
        "Link validation leaves out the code.";
    IGNORES_FIELD = "validation-ignores-field" on "two-sensor-mux" breaks "streamon.refuses-mismatch":
        "Link validation leaves out the field order.";
    ALLOWS_NARROWER = "validation-allows-narrower" on "sink-crop" breaks "streamon.refuses-mismatch":
        "Link validation takes a sink that is narrower than its source.";
    FIRST_STREAM_ONLY = "validates-first-stream-only" on "two-sensor-mux" breaks "streamon.refuses-mismatch":
        "Only the first stream of a link is validated.";
    IGNORES_METADATA_NODE = "metadata-node-not-validated" on "embedded-data" breaks "streamon.refuses-mismatch":
        "The format of a metadata node is not compared with its link.";
    NODE_IS_INVALID = "node-mismatch-einval" on "sink-crop" breaks "streamon.mismatch-gives-epipe":
        "A video node whose format differs from its link gives EINVAL.";
    REFUSAL_LEAKS = "refusal-leaves-queue-claimed" on "sink-crop" breaks "streamon.starts-once-mended":
        "After EPIPE the node stays claimed until it is closed.";
    DANGLING = "accepts-dangling-stream" on "two-sensor-mux" breaks "streamon.sink-stream-needs-source":
        "A sink stream that has no source is passed over.";
    IGNORES_MUST_CONNECT = "ignores-must-connect" on "two-sensor-mux" breaks "streamon.needs-enabled-link":
        "A pipeline starts although a MUST_CONNECT pad has no enabled link.";
    NO_LINK_IS_INVALID = "disabled-link-einval" on "two-sensor-mux" breaks "streamon.needs-enabled-link":
        "A missing link gives EINVAL.";
    TRY_IS_BUSY = "try-busy-while-streaming" on "sink-crop" breaks "streamon.try-works-while-streaming":
        "While streaming, TRY state gives EBUSY too.";
    BUSY_IS_INVALID = "busy-einval" on "sink-crop" breaks "streamon.active-is-busy-or-set":
        "While streaming, ACTIVE state gives EINVAL.";
    STORES_BEFORE_BUSY = "stores-before-busy-check" on "sink-crop" breaks "streamon.active-is-busy-or-set":
        "S_FMT stores the format, and only then finds that the device is streaming.";
    LINKS_UNLOCKED = "links-not-locked" on "two-sensor-mux" breaks "streamon.links-are-locked":
        "The links of a streaming pipeline can be disabled.";
    IGNORES_ORDER = "validation-ignores-bayer-order" on "camera-module" breaks "streamon.refuses-mismatch":
        "Link validation compares the depth of two Bayer codes, and not their order.";
    STAYS_BUSY = "busy-after-stop" on "sink-crop" breaks "streamon.stop-releases":
        "A sub-device that has streamed refuses ACTIVE formats from then on.";
    COMPARES_AREA = "validation-compares-area" on "sink-crop" breaks "streamon.refuses-mismatch":
        "Link validation compares the number of pixels instead of the two sides.";
}
