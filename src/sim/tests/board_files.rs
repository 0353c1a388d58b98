//! Loading boards and faults.

use std::collections::HashSet;
use std::fmt::Write;

use super::{Simulator, open};
use crate::input::Text;
use crate::sim::{BUILT_IN, boards, faults};

fn from_text(content: &str) -> Result<Simulator, String> {
    let text = Text { name: "my.toml".to_owned(), content: content.to_owned() };
    Simulator::boot(&text, &[]).map_err(|error| error.to_string())
}

#[test]
fn a_mistake_is_reported_with_its_line() {
    let good = BUILT_IN.get_file("two-sensor-mux.toml").unwrap().contents_utf8().unwrap();
    for (right, wrong, blamed, problem) in [
        (
            "version = 1",
            "version = 2\nnews = 1",
            "version = 2",
            "version 2, but this subdev-conform reads version 1",
        ),
        ("fan_out", "fanout", "fanout", "unknown field `fanout`"),
        ("SRGGB8_1X8", "SRGGB9", "SRGGB9", "there is no MEDIA_BUS_FMT_SRGGB9"),
        ("0/0 -> 2/0", "0/0 to 2/0", "0/0 to", "is not a route like"),
        ("0/0 -> 2/0", "2/0 -> 0/0", "2/0 ->", "must lead from a stream of a sink pad"),
        ("[\"Bridge\", 1]", "[\"Brige\", 1]", "Brige", "no entity is named \"Brige\""),
        ("[\"Bridge\", 1]", "[\"Bridge\", 3]", "\", 3]", "\"Bridge\" has no pad 3"),
        ("name = \"Sensor B\"", "name  = \"Sensor A\"", "name  =", "the name is taken"),
        ("[328, 188,", "[900, 188,", "Sensor A", "a mode's crop must lie inside the bounds"),
        ("fields = [\"INTERLACED\"]", "sizes = { step = [0, 2] }", "\"Bridge\"", "multiples of step"),
    ] {
        let bad = good.replacen(right, wrong, 1);
        let line = bad.lines().position(|line| line.contains(blamed)).unwrap() + 1;
        let error = from_text(&bad).err().unwrap();
        assert!(error.starts_with(&format!("my.toml:{line}: ")) && error.contains(problem), "{error}");
    }
}

#[test]
fn an_unknown_name_lists_the_choices() {
    let error = |board, fault: &str| Simulator::load(board, &[fault.to_owned()]).err().unwrap().to_string();
    assert!(error("zzz", "oops").contains("composer, embedded-data, "));
    assert!(error("composer", "zzz").contains(", oops, "));
    assert!(error("compose", "oops").contains("did you mean `composer`?"));
    assert!(error("composer", "ops").contains("did you mean `oops`"));
    assert!(error("no/such.toml", "oops").starts_with("no/such.toml: No such file"));
}

#[test]
fn each_fault_has_its_own_name_and_a_built_in_board() {
    let mut names = HashSet::new();
    for fault in faults() {
        assert!(names.insert(fault.name) && boards().contains(&fault.board), "{}", fault.name);
    }
}

#[test]
fn faults_act_once_each_and_together_in_any_order() {
    let answer = |faults: &[&str]| {
        let faults: Vec<_> = faults.iter().map(|&name| name.to_owned()).collect();
        let scaler = open(&Simulator::load("scaler-pipeline", &faults).unwrap(), "Scaler");
        scaler.try_set(0, 0, "Y16_1X16/640x480").unwrap()
    };
    let (shrinks, keeps) = ("shrinks-each-time", "keeps-unknown-code");
    assert!(answer(&[shrinks, shrinks]).ends_with("/638x478"));
    assert_eq!([answer(&[shrinks, keeps]), answer(&[keeps, shrinks])], ["Y16_1X16/638x478"; 2]);
}

#[test]
fn the_manual_quotes_a_real_fault_and_its_method() {
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let examples = include_str!("../../../docs/simulator.md").split("```rust").skip(1);
    let sources = [include_str!("../driver/selection.rs"), include_str!("../faults/bounds.rs")];
    assert_eq!(examples.clone().count(), sources.len());
    for (example, source) in examples.zip(sources) {
        let example = words(example.split("```").next().unwrap());
        assert!(words(source).contains(&example), "{example}");
    }
}

#[test]
fn a_board_of_440_entities_carries_64_streams_on_a_link() {
    let mut text = "version = 1\nmodel = \"large\"\n".to_owned();
    for index in 0..440 {
        writeln!(text, "[[entity]]\nname = \"{index}\"\nfunction = \"VID_MUX\"\ncodes = [\"Y8_1X8\"]")
            .unwrap();
        text += "pads = [{ kind = \"sink\", streams = 64 }, { kind = \"source\", streams = 64 }]\n";
        text += "routing = { routes = [] }\n";
        if index > 0 {
            writeln!(text, "[[link]]\nsource = [\"{}\", 1]\nsink = [\"{index}\", 0]", index - 1).unwrap();
        }
    }
    let last = open(&from_text(&text).unwrap(), "439");
    let table: Vec<_> = (0..64).map(|stream| format!("0/{stream}->1/{} [ACTIVE]", 63 - stream)).collect();
    assert_eq!(last.route(&table).unwrap(), table);
    last.set(0, 63, "Y8_1X8/320x240");
    assert_eq!([last.format(1, 0), last.format(1, 1)], ["Y8_1X8/320x240", "Y8_1X8/640x480"]);
}
