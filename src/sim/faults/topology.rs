//! Bugs in the graph that a media device shows, and in link set-up.

faults! {
    FULL_SERIAL = "unterminated-serial" on "scaler-pipeline" breaks "topology.info-is-text":
        "The serial number fills its field to the last byte.";
    NO_BUS_INFO = "no-bus-info" on "scaler-pipeline" breaks "topology.info-is-complete":
        "The bus info is empty.";
    ABSURD_COUNT = "absurd-link-count" on "scaler-pipeline" breaks "topology.counts-are-true":
        "The topology claims four billion links.";
    COUNTS_ONE_MORE = "counts-one-more-pad" on "scaler-pipeline" breaks "topology.counts-are-true":
        "The topology counts one pad more than it has.";
    CUTS_SHORT = "topology-cut-short" on "scaler-pipeline" breaks "topology.short-array":
        "G_TOPOLOGY succeeds with arrays that are too short.";
    IGNORES_FAULT = "topology-ignores-efault" on "scaler-pipeline" breaks "topology.rejects-bad-pointers":
        "G_TOPOLOGY succeeds when it cannot store an array.";
    KEEPS_RESERVED = "entities-keep-reserved" on "scaler-pipeline" breaks "topology.clears-reserved":
        "ENUM_ENTITIES leaves the reserved fields as they were.";
    UNKNOWN_IS_INVALID = "media-unknown-is-einval" on "scaler-pipeline" breaks "topology.unknown-ioctls":
        "The media node gives EINVAL for an unknown ioctl.";
    FEW_HANDLES = "media-few-handles" on "scaler-pipeline" breaks "topology.many-opens":
        "The media node has a limit on open files.";
    SHARED_LINK_ID = "shared-link-id" on "scaler-pipeline" breaks "topology.unique-ids":
        "All data links have one id.";
    DANGLING_LINK = "dangling-link" on "scaler-pipeline" breaks "topology.references-resolve":
        "A link leads to a pad that has gone.";
    PADS_FROM_ONE = "pads-from-one" on "scaler-pipeline" breaks "topology.pad-indexes":
        "The topology numbers pads from 1.";
    INTERFACE_FLAGS = "interface-flags" on "scaler-pipeline" breaks "topology.interfaces-are-valid":
        "Interfaces have an undefined flag.";
    ALL_DEFAULT = "all-default" on "receivers" breaks "topology.one-default":
        "Every entity is marked as the default.";
    LATIN_1_NAME = "name-not-utf8" on "scaler-pipeline" breaks "topology.name-is-text":
        "The first entity's name is in Latin-1.";
    FULL_NAME = "name-unterminated" on "scaler-pipeline" breaks "topology.name-is-text":
        "The first entity's name fills its field to the last byte.";
    LONG_NAMES = "long-common-prefix" on "scaler-pipeline" breaks "topology.name-is-unique":
        "All names start with the same 32 bytes.";
    NO_FUNCTION = "no-function" on "scaler-pipeline" breaks "topology.has-function":
        "Sub-devices other than sensors have no function.";
    WRONG_FUNCTION = "all-multiplexers" on "scaler-pipeline" breaks "topology.pads-suit-function":
        "Sub-devices other than sensors claim to be multiplexers.";
    PAD_BOTH_WAYS = "pad-both-ways" on "scaler-pipeline" breaks "topology.pad-has-direction":
        "A capture node's pad is both sink and source.";
    CAPTURE_IS_SOURCE = "capture-pad-is-source" on "scaler-pipeline" breaks "topology.link-has-direction":
        "A capture node's pad is a source.";
    IMMUTABLE_DISABLED = "immutable-disabled" on "sink-crop" breaks "topology.immutable-is-enabled":
        "Immutable links are shown as disabled.";
    ALL_ENABLED = "all-links-enabled" on "receivers" breaks "topology.one-enabled-link":
        "Every link is shown as enabled.";
    UNLINKED_VIDEO = "unlinked-video-node" on "scaler-pipeline" breaks "topology.has-interface":
        "A capture node's interface is not linked to its entity.";
    MISSING_NODE = "missing-node" on "scaler-pipeline" breaks "topology.node-exists":
        "The first sub-device has an interface but no node.";
    COUNTS_INBOUND = "counts-inbound-links" on "scaler-pipeline" breaks "topology.legacy-entities-agree":
        "ENUM_ENTITIES counts incoming links too.";
    LEGACY_LOSES_FLAG = "legacy-loses-immutable" on "sink-crop" breaks "topology.legacy-links-agree":
        "ENUM_LINKS shows no flag but ENABLED.";
    FINDS_NEXT = "finds-next-entity" on "scaler-pipeline" breaks "topology.rejects-bad-entity":
        "An unknown entity id stands for the next entity.";
    ANY_PAD = "link-any-pad" on "scaler-pipeline" breaks "topology.rejects-bad-link":
        "SETUP_LINK does not look at the pads.";
    IMMUTABLE_REFUSES_ALL = "immutable-refuses-all" on "sink-crop" breaks "topology.accepts-current-flags":
        "An immutable link refuses the flags that it has.";
    IMMUTABLE_SWITCHES = "immutable-switches" on "sink-crop" breaks "topology.keeps-fixed-flags":
        "An immutable link can be switched off.";
    SWITCH_IS_LOST = "link-switch-lost" on "receivers" breaks "topology.link-switches":
        "SETUP_LINK succeeds and stores nothing.";
    EVICTS_RIVAL = "link-evicts-rival" on "receivers" breaks "topology.link-switches":
        "Enabling a link disables the one that its sink pad had.";
    SHARES_SINK = "link-shares-sink" on "receivers" breaks "topology.sink-takes-one-link":
        "A second link into a sink pad can be enabled.";
    KEEPS_INPUT = "input-never-released" on "receivers" breaks "topology.input-is-released":
        "Once an entity's input has been disabled, enabling any other gives EBUSY.";
}
