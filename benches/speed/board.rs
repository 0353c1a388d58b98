//! A simulated board of any size, for the benchmark and for tests.

use std::fmt::Write;

/// One camera for each stream. A multiplexer puts them all on one link, and a receiver parts them again into
/// chains of scalers that end in capture nodes.
pub fn generate(entities: usize, streams: usize) -> String {
    let mut text = String::from("version = 1\nmodel = \"scale\"\n");
    let mut links = String::new();
    let mut entity = |name: &str, function: &str, rest: &str| {
        let codes = "codes = [\"SRGGB10_1X10\", \"SRGGB8_1X8\"]";
        writeln!(text, "[[entity]]\nname = \"{name}\"\nfunction = \"{function}\"\n{codes}\n{rest}").unwrap();
    };
    let mut link = |source: &str, from: usize, sink: &str, to: usize| {
        writeln!(
            links,
            "[[link]]\nsource = [\"{source}\", {from}]\nsink = [\"{sink}\", {to}]\nflags = [\"ENABLED\"]"
        )
        .unwrap();
    };
    let routing = |route: &dyn Fn(usize) -> String| {
        let routes: Vec<_> = (0..streams).map(|stream| format!("\"{} [ACTIVE]\"", route(stream))).collect();
        format!("routing = {{ routes = [{}] }}", routes.join(", "))
    };

    let pads = "{ kind = \"sink\" }, ".repeat(streams);
    let routes = routing(&|stream| format!("{stream}/0 -> {streams}/{stream}"));
    entity(
        "Mux",
        if streams > 1 { "VID_MUX" } else { "VID_IF_BRIDGE" },
        &format!("pads = [{pads}{{ kind = \"source\", streams = {streams} }}]\n{routes}"),
    );
    let pads = ", { kind = \"source\" }".repeat(streams);
    let routes = routing(&|stream| format!("0/{stream} -> {}/0", stream + 1));
    entity(
        "Receiver",
        "VID_IF_BRIDGE",
        &format!("pads = [{{ kind = \"sink\", streams = {streams} }}{pads}]\n{routes}"),
    );
    link("Mux", streams, "Receiver", 0);

    for stream in 0..streams {
        let sensor = format!("Sensor {stream}");
        let modes = "[{ size = [640, 480], crop = [8, 8, 640, 480] }, { size = [320, 240], crop = [8, 8, 640, 480] }]";
        let array = format!("sensor = {{ native = [656, 496], bounds = [8, 8, 640, 480], modes = {modes} }}");
        entity(&sensor, "CAM_SENSOR", &format!("pads = [{{ kind = \"source\" }}]\n{array}"));
        link(&sensor, 0, "Mux", stream);

        let mut last = ("Receiver".to_owned(), stream + 1);
        for index in (stream..entities - 2 - 2 * streams).step_by(streams) {
            let scaler = format!("Scaler {index}");
            let pads = "pads = [{ kind = \"sink\", crop = true, compose = true }, { kind = \"source\" }]";
            entity(&scaler, "PROC_VIDEO_SCALER", pads);
            link(&last.0, last.1, &scaler, 0);
            last = (scaler, 1);
        }
        let capture = format!("Capture {stream}");
        entity(&capture, "IO_V4L", "capture = \"single-planar\"\npads = [{ kind = \"sink\" }]");
        link(&last.0, last.1, &capture, 0);
    }
    text + &links
}
