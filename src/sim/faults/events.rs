//! Bugs in subscribing to events and in delivering them.

faults! {
    NONE = "no-control-events" on "camera-module" breaks "events.subscribes":
        "A driver with controls has no event calls.";
    TAKES_ANYTHING = "subscribes-to-anything" on "camera-module" breaks "events.rejects-bad-subscription":
        "Every subscription is accepted.";
    NO_DEQUEUE = "no-dequeue" on "camera-module" breaks "events.initial-event":
        "Subscribing works, but DQEVENT is missing.";
    ALWAYS_INITIAL = "always-initial-event" on "camera-module" breaks "events.no-unasked-event":
        "Every subscription brings an initial event.";
    NO_POLL = "poll-misses-events" on "camera-module" breaks "events.queue":
        "poll never reports an event.";
    PENDING_COUNTS_ITSELF = "pending-counts-itself" on "camera-module" breaks "events.queue":
        "An event counts itself among those that are pending.";
    SILENT_GAIN = "silent-gain" on "camera-module" breaks "events.value-change":
        "A change of the gain raises no event.";
    ALWAYS_FEEDBACK = "always-feedback" on "camera-module" breaks "events.feedback":
        "The handle that sets a control always gets the event.";
    SILENT_RANGE = "silent-range" on "camera-module" breaks "events.range-change":
        "A change of a control's limits raises no event.";
    ON_EVERY_WRITE = "event-on-every-write" on "camera-module" breaks "events.only-on-change":
        "Setting a control raises an event even if nothing changes.";
    IGNORES_ALL = "ignores-unsubscribe-all" on "camera-module" breaks "events.unsubscribes":
        "Unsubscribing from EVENT_ALL does nothing.";
    UNSUBSCRIBES_CONTROLS_ONLY = "unsubscribes-controls-only" on "scaler-pipeline"
        breaks "events.unsubscribes-others":
        "Unsubscribing from FRAME_SYNC gives EINVAL.";
}
