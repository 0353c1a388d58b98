//! Bugs in routing tables, streams and internal pads.

faults! {
    HIDES_CAPABILITY = "hides-streams-capability" on "two-sensor-mux" breaks "routing.matches-capability":
        "QUERYCAP leaves out the STREAMS capability.";
    UNDEFINED_FLAG = "undefined-route-flag" on "two-sensor-mux" breaks "routing.table-is-valid":
        "Routes carry a flag of the driver's own.";
    KEEPS_RESERVED = "routing-keeps-reserved" on "two-sensor-mux" breaks "routing.clears-reserved":
        "The routing calls leave the reserved fields alone.";
    REFUSES_IMMUTABLE = "refuses-immutable-flag" on "embedded-data" breaks "routing.accepts-own-table":
        "S_ROUTING refuses every flag but ACTIVE, also one that the driver set.";
    ECHOES_TABLE = "echoes-routing-table" on "embedded-data-bridge" breaks "routing.reads-back":
        "S_ROUTING returns the request, not the table that it stored.";
    NO_SPACE = "routing-enospc" on "two-sensor-mux" breaks "routing.short-array":
        "G_ROUTING gives ENOSPC if the table does not fit.";
    COUNTS_WHAT_FITS = "counts-routes-that-fit" on "two-sensor-mux" breaks "routing.short-array":
        "num_routes never exceeds len_routes.";
    CLAMPS_COUNT = "clamps-route-count" on "two-sensor-mux" breaks "routing.rejects-long-count":
        "S_ROUTING cuts num_routes down to len_routes.";
    DROPS_BAD_ROUTES = "drops-bad-routes" on "two-sensor-mux" breaks "routing.rejects-bad-pads":
        "S_ROUTING leaves out routes with bad pads, and succeeds.";
    MERGES_STREAMS = "two-routes-to-one-source" on "two-sensor-mux" breaks "routing.one-route-per-source":
        "Two routes may end at one source stream.";
    TOO_MANY_IS_INVALID = "too-many-routes-einval" on "embedded-data-bridge" breaks "routing.too-many-routes":
        "Too long a table gives EINVAL.";
    RESETS_BEFORE_CHECK = "resets-before-checking" on "two-sensor-mux" breaks "routing.refusal-changes-nothing":
        "S_ROUTING resets the streams before it checks the table.";
    ADDS_ROUTES = "adds-to-old-routes" on "two-sensor-mux" breaks "routing.replaces-table":
        "S_ROUTING keeps each old route that still fits.";
    TRY_SETS_ACTIVE = "try-sets-routing" on "two-sensor-mux" breaks "routing.try-leaves-active":
        "S_ROUTING(TRY) sets the ACTIVE table too.";
    GET_IGNORES_WHICH = "get-routing-ignores-which" on "two-sensor-mux" breaks "routing.active-leaves-try":
        "G_ROUTING returns the ACTIVE table whatever `which` says.";
    SHARED_TRY = "shared-try-routing" on "two-sensor-mux" breaks "routing.try-per-handle":
        "G_ROUTING(TRY) returns the table last set on any file handle.";
    LATE_CHECK = "routing-checked-on-active" on "two-sensor-mux" breaks "routing.try-matches-active":
        "Only S_ROUTING(ACTIVE) refuses a stream that fans out.";
    NO_DEFAULTS = "routes-without-formats" on "two-sensor-mux" breaks "routing.new-streams-have-defaults":
        "S_ROUTING leaves the new streams without formats.";
    SAME_TABLE_RETURNS_EARLY = "same-table-returns-early" on "two-sensor-mux" breaks "routing.resets-formats":
        "S_ROUTING does nothing if the table is unchanged.";
    CARRIES_FORMATS = "routing-carries-formats" on "two-sensor-mux" breaks "routing.resets-formats":
        "A stream that a different table has too keeps its configuration.";
    KEEPS_CROP = "routing-keeps-crop" on "two-sensor-mux" breaks "routing.resets-selections":
        "S_ROUTING resets formats but not crop rectangles.";
    INACTIVE_STREAMS = "inactive-routes-have-streams" on "two-sensor-mux" breaks "routing.rejects-unrouted-streams":
        "The streams of inactive routes can be configured.";
    FIRST_ROUTE_ONLY = "first-route-only" on "embedded-data-bridge" breaks "routing.formats-follow-routes":
        "A format reaches only the first route of a stream that fans out.";
    ASSUMES_SAME_ID = "assumes-same-stream-id" on "two-sensor-mux" breaks "routing.formats-follow-routes":
        "A format reaches a source only under the same stream id.";
    FORMAT_PER_PAD = "one-format-per-pad" on "two-sensor-mux" breaks "routing.streams-are-independent":
        "A sink format goes to every stream on the pad.";
    OBEYS_PLAIN_CLIENT = "obeys-plain-client" on "two-sensor-mux" breaks "routing.plain-client-sees-stream-zero":
        "`stream` is obeyed without the client capability.";
    INTERNAL_SOURCE = "internal-pad-is-source" on "embedded-data-bridge" breaks "routing.internal-pads-are-sinks":
        "The topology shows internal pads as sources.";
    INTERNAL_STREAMS = "internal-pad-any-stream" on "embedded-data-bridge" breaks "routing.internal-pads-have-one-stream":
        "A route may start at any stream of an internal pad.";
    MUTABLE = "immutable-route-switches" on "embedded-data" breaks "routing.immutable-routes-stay":
        "An immutable route can be switched off.";
    DROPS_LEFT_OUT = "drops-left-out-routes" on "embedded-data-bridge" breaks "routing.left-out-routes-return":
        "A fixed route that a table leaves out is gone.";
    STATIC_EMBEDDED_DATA = "static-embedded-data" on "embedded-data" breaks "routing.embedded-data-follows-image":
        "Embedded data keeps the format of the default image.";
}
