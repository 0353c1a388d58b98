//! What a camera sensor lacks, or gets wrong about flips and timing.

faults! {
    NO_HBLANK = "no-hblank" on "camera-module" breaks "sensor.raw-controls":
        "A raw sensor has no HBLANK.";
    NO_CROP_DEFAULT = "no-crop-default" on "camera-module" breaks "sensor.crop-targets":
        "No pad reports CROP_DEFAULT.";
    NO_MOUNTING = "no-mounting-controls" on "camera-module" breaks "sensor.mounting":
        "A sensor has neither orientation nor rotation.";
    UNFLAGGED_FLIPS = "unflagged-flips" on "camera-module" breaks "sensor.flips-modify-layout":
        "The flips change the Bayer code, but lack MODIFY_LAYOUT.";
    FLIPS_KEEP_CODE = "flips-keep-code" on "camera-module" breaks "sensor.flips-modify-layout":
        "The flips have MODIFY_LAYOUT, but the Bayer code stays.";
    FLIPS_AWAIT_FORMAT = "flips-await-format" on "camera-module" breaks "sensor.flips-reach-format":
        "The Bayer code follows the flips only when a format is set.";
    SWAPPED_FLIPS = "swapped-flips" on "camera-module" breaks "sensor.flips-mirror-order":
        "Each flip changes the Bayer code as the other should.";
    HEEDS_TRIED_FLIPS = "heeds-tried-flips" on "camera-module" breaks "sensor.tried-flips-stay-out":
        "The Bayer code follows the flips that were last tried or set.";
    FIXED_EXPOSURE = "fixed-exposure-limit" on "camera-module" breaks "sensor.exposure-fits-frame":
        "The longest exposure is always that of the longest frame.";
    EXPOSURE_IGNORES_VBLANK = "exposure-ignores-vblank" on "camera-module"
        breaks "sensor.exposure-follows-blanking":
        "The longest exposure is always that of the shortest frame.";
    EXPOSURE_OF_SHORTEST_FRAME = "stale-exposure-limit" on "camera-module"
        breaks "sensor.exposure-follows-mode":
        "A new mode limits exposure by the least VBLANK, not by the one that it sets.";
    HBLANK_LAGS = "hblank-lags" on "camera-module" breaks "sensor.blanking-follows-mode":
        "HBLANK is worked out from the previous mode.";
    LISTS_UNFLIPPED = "lists-unflipped-codes" on "camera-module" breaks "sensor.flips-reach-list":
        "The listed codes do not follow the flips.";
    CROP_OF_LAST_MODE = "crop-of-last-mode" on "scaler-pipeline" breaks "sensor.format-fits-crop":
        "Every mode reports a crop rectangle of the size of the last mode.";
}
