//! The tables and figures of dev-subdev.rst.

use super::{boot, open};
use crate::uapi::subdev::selection_flag::{GE, KEEP_CONFIG, LE};
use crate::uapi::subdev::target::{COMPOSE, COMPOSE_BOUNDS, CROP, CROP_BOUNDS};
use crate::uapi::subdev::which;

#[test]
fn the_sample_pipeline_configuration() {
    const DEFAULT: &str = "SGRBG8_1X8/640x480";
    const FULL: &str = "SGRBG8_1X8/2048x1536";
    const INNER: &str = "SGRBG8_1X8/2046x1534";
    for which in [which::TRY, which::ACTIVE] {
        let board = boot("scaler-pipeline");
        let [sensor, frontend, scaler] =
            ["Sensor", "Frontend", "Scaler"].map(|name| super::Handle { which, ..open(&board, name) });
        let row = || {
            let formats = [(&sensor, 0), (&frontend, 0), (&frontend, 1), (&scaler, 0), (&scaler, 1)];
            let [a, b, c, d, e] = formats.map(|(subdev, pad)| subdev.format(pad, 0));
            [a, b, c, d, scaler.rect(0, COMPOSE), e]
        };
        assert_eq!(row(), [FULL, DEFAULT, "SGRBG8_1X8/638x478", DEFAULT, "(0,0)/640x480", DEFAULT]);
        frontend.set(0, 0, FULL);
        assert_eq!(row(), [FULL, FULL, INNER, DEFAULT, "(0,0)/640x480", DEFAULT]);
        scaler.set(0, 0, INNER);
        assert_eq!(row(), [FULL, FULL, INNER, INNER, "(0,0)/2046x1534", INNER]);
        scaler.select(0, COMPOSE, 0, (0, 0, 1280, 960));
        assert_eq!(row(), [FULL, FULL, INNER, INNER, "(0,0)/1280x960", "SGRBG8_1X8/1280x960"]);
    }
}

#[test]
fn a_sink_crop_gives_the_source_its_size() {
    let cropper = open(&boot("sink-crop"), "Cropper");
    cropper.set(0, 0, "SRGGB8_1X8/1280x720");
    assert_eq!(cropper.rect(0, CROP_BOUNDS), "(0,0)/1280x720");
    assert_eq!(cropper.select(0, CROP, 0, (1000, -5, 640, 480)), "(640,0)/640x480");
    assert_eq!(cropper.format(1, 0), "SRGGB8_1X8/640x480");
    assert_eq!(cropper.select(0, CROP, KEEP_CONFIG, (8, 8, 100, 700)), "(8,8)/640x480");
}

#[test]
fn sizes_round_as_the_flags_say() {
    let cropper = open(&boot("sink-crop"), "Cropper");
    for (flags, rounded) in [(0, "(0,0)/96x104"), (GE, "(0,0)/104x104"), (LE, "(0,0)/96x96")] {
        assert_eq!(cropper.select(0, CROP, flags, (0, 0, 97, 103)), rounded);
    }
}

#[test]
fn two_sources_crop_the_scaled_image_each_for_itself() {
    let scaler = open(&boot("multi-source"), "Scaler");
    scaler.set(0, 0, "SRGGB10_1X10/1920x1080");
    scaler.select(0, CROP, 0, (100, 100, 1600, 900));
    assert_eq!(scaler.select(0, COMPOSE, 0, (40, 40, 800, 452)), "(0,0)/800x452");
    assert_eq!(scaler.rect(1, CROP_BOUNDS), "(0,0)/800x452");
    scaler.select(1, CROP, 0, (0, 0, 320, 240));
    scaler.select(2, CROP, 0, (400, 200, 200, 100));
    let sources = || [1, 2].map(|pad| scaler.format(pad, 0));
    assert_eq!(sources(), ["SRGGB10_1X10/320x240", "SRGGB10_1X10/200x100"]);

    assert_eq!(scaler.select(0, COMPOSE, KEEP_CONFIG, (0, 0, 16, 16)), "(0,0)/600x300");
    assert_eq!(sources(), ["SRGGB10_1X10/320x240", "SRGGB10_1X10/200x100"]);
    scaler.select(0, COMPOSE, 0, (0, 0, 16, 16));
    assert_eq!(sources(), ["SRGGB10_1X10/16x16"; 2]);
}

#[test]
fn a_composer_places_its_sinks_on_the_bounds_that_its_sources_crop() {
    let composer = open(&boot("composer"), "Composer");
    composer.select(2, CROP, 0, (100, 100, 1280, 720));
    for (pad, left) in [(0, 0), (1, 1280)] {
        composer.set(pad, 0, "UYVY8_1X16/1920x1080");
        composer.select(pad, CROP, 0, (0, 0, 1600, 900));
        assert_eq!(composer.select(pad, COMPOSE, 0, (left, 8, 1280, 720)), format!("({left},8)/1280x720"));
        assert_eq!(composer.rect(pad, COMPOSE_BOUNDS), "(0,0)/2560x1440");
    }
    assert_eq!(composer.rect(2, CROP_BOUNDS), "(0,0)/2560x1440");
    assert_eq!([2, 3].map(|pad| composer.format(pad, 0)), ["UYVY8_1X16/1280x720", "UYVY8_1X16/2560x1440"]);
}

#[test]
fn the_multiplexed_streams_example() {
    let board = boot("two-sensor-mux");
    let (bridge, receiver) = (open(&board, "Bridge"), open(&board, "Receiver"));
    bridge.set_routes(&["0/0->2/0 [ACTIVE]", "1/0->2/1 [ACTIVE]"]);
    receiver.set_routes(&["0/0->1/0 [ACTIVE]", "0/1->2/0 [ACTIVE]"]);
    let formats = ["SRGGB10_1X10/1920x1080", "SRGGB8_1X8/1280x720"];
    for (index, format) in (0..).zip(formats) {
        bridge.set(index, 0, format);
        receiver.set(0, index, format);
    }
    assert_eq!([bridge.format(2, 0), bridge.format(2, 1)], formats);
    assert_eq!([receiver.format(1, 0), receiver.format(2, 0)], formats);
}

const IMAGE: &str = "SRGGB10_1X10/3296x2480";
const EMBEDDED: &str = "0x9001/3296x2";
const METADATA: &str = "META_10/3296x2";

fn check_receiver(receiver: &super::Handle) {
    receiver.set_routes(&["0/0->1/0 [ACTIVE]", "0/1->2/0 [ACTIVE]"]);
    receiver.set(0, 0, IMAGE);
    receiver.set(0, 1, METADATA);
    assert_eq!([receiver.format(1, 0), receiver.format(2, 0)], [IMAGE, METADATA]);
}

/// The format table calls the metadata stream 1/1, a slip for the 0/1 of the routing table.
#[test]
fn the_internal_pads_example() {
    let board = boot("embedded-data");
    let sensor = open(&board, "IMX219");
    let table = ["1/0->0/0 [ACTIVE|IMMUTABLE]", "2/0->0/1 [ACTIVE|IMMUTABLE]"];
    assert_eq!(sensor.route(&["2/0->0/1 []"]).unwrap(), table);
    sensor.set(0, 0, "SRGGB8_1X8/3296x2480");
    assert_eq!(sensor.format(0, 1), "META_8/3296x2");
    sensor.set(0, 0, IMAGE);
    let formats = [(1, 0), (0, 0), (2, 0), (0, 1)].map(|(pad, stream)| sensor.format(pad, stream));
    assert_eq!(formats, [IMAGE, IMAGE, EMBEDDED, METADATA]);
    check_receiver(&open(&board, "CSI-2 Receiver"));
}

#[test]
fn the_internal_pads_example_with_a_bridge() {
    let board = boot("embedded-data-bridge");
    let (sensor, bridge) = (open(&board, "Sensor"), open(&board, "Bridge"));
    let image_route = "0/0->1/0 [ACTIVE|IMMUTABLE]";
    assert_eq!(sensor.route(&["0/0->1/0 [ACTIVE]"]).unwrap(), [image_route, "2/0->1/1 [0]"]);
    let table = sensor.route(&["0/0->1/0 [ACTIVE]", "2/0->1/1 [ACTIVE]"]).unwrap();
    assert_eq!(table, [image_route, "2/0->1/1 [ACTIVE]"]);
    sensor.set(0, 0, "SRGGB8_1X8/1648x1240");
    assert_eq!(sensor.format(1, 1), "META_8/1648x2");
    sensor.set(0, 0, IMAGE);
    let formats = [(1, 0), (0, 0), (2, 0), (1, 1)].map(|(pad, stream)| sensor.format(pad, stream));
    assert_eq!(formats, [IMAGE, IMAGE, EMBEDDED, METADATA]);

    bridge.set_routes(&["0/0->1/0 [ACTIVE]", "0/1->1/1 [ACTIVE]"]);
    bridge.set(0, 0, IMAGE);
    bridge.set(0, 1, METADATA);
    assert_eq!([bridge.format(1, 0), bridge.format(1, 1)], [IMAGE, METADATA]);
    check_receiver(&open(&board, "Receiver"));
}
