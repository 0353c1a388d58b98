//! Bugs in frame intervals.

faults! {
    NO_NUMERATOR = "interval-lacks-numerator" on "scaler-pipeline" breaks "intervals.has-period":
        "G_FRAME_INTERVAL gives a numerator of zero.";
    REFUSES_UNLISTED = "refuses-unlisted-interval" on "scaler-pipeline" breaks "intervals.adjusts":
        "S_FRAME_INTERVAL gives EINVAL for a rate that is not in its table.";
    REFUSES_ZERO = "refuses-zero-interval" on "scaler-pipeline" breaks "intervals.replaces-zero":
        "S_FRAME_INTERVAL gives EINVAL for a fraction with a zero in it.";
    NOT_STORED = "interval-not-stored" on "scaler-pipeline" breaks "intervals.reads-back":
        "S_FRAME_INTERVAL adjusts the interval but does not store it.";
    NEXT_SLOWER = "interval-next-slower" on "scaler-pipeline" breaks "intervals.fixed-point":
        "S_FRAME_INTERVAL takes the table entry after the closest.";
    CHANGES_MODE = "interval-changes-mode" on "scaler-pipeline" breaks "intervals.leaves-format":
        "S_FRAME_INTERVAL moves to the smallest mode for the highest rate.";
    EXTRA_RATE = "lists-extra-interval" on "scaler-pipeline" breaks "intervals.listed-can-be-set":
        "A rate is listed that S_FRAME_INTERVAL does not take.";
    HIDES_LAST = "hides-last-interval" on "scaler-pipeline" breaks "intervals.answer-is-listed":
        "The list of intervals stops one entry early.";
    EXACT_OR_DEFAULT = "exact-or-default-interval" on "scaler-pipeline" breaks "intervals.closest":
        "S_FRAME_INTERVAL falls back to the default unless the rate matches exactly.";
    ACTIVE_ONLY = "active-interval-only" on "scaler-pipeline" breaks "intervals.has-try-state":
        "The interval calls refuse TRY.";
    TRY_SETS_ACTIVE = "try-sets-interval" on "scaler-pipeline" breaks "intervals.try-leaves-active":
        "S_FRAME_INTERVAL(TRY) stores the ACTIVE interval too.";
    TRY_UNADJUSTED = "try-interval-unadjusted" on "scaler-pipeline" breaks "intervals.try-matches-active":
        "S_FRAME_INTERVAL(TRY) stores any interval without a zero.";
    OBEYS_PLAIN_CLIENT = "interval-obeys-plain-client" on "scaler-pipeline"
        breaks "intervals.plain-client-gets-active":
        "The interval calls heed `which` without the client capability.";
    ANY_PAD = "interval-any-pad" on "scaler-pipeline" breaks "intervals.rejects-bad-request":
        "G_ and S_FRAME_INTERVAL take a pad that does not exist for pad 0.";
    ON_EVERY_PAD = "interval-on-every-pad" on "scaler-pipeline" breaks "intervals.single-pad":
        "Sub-devices other than sensors report an interval on all their pads.";
    NO_GET = "no-get-interval" on "scaler-pipeline" breaks "intervals.can-be-read":
        "G_FRAME_INTERVAL is missing.";
}
