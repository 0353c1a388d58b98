//! What needs no guest: reading sources, and searching against a driver that a closure plays.

use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::c::Code;
use super::draft::{Draft, Id};
use super::example::Example;
use super::options::{self, Options};
use super::search::{self, Found, MOST_TRIALS};
use super::trial::{End, Trial};
use super::{account, find};
use crate::input::Text;
use crate::lab::board::Board;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/infer");
const OVERLAY: &str = include_str!("../../../tests/lab/infer/riddle-overlay.dts");
const TABLES: &str = r#"
static const struct of_device_id ids[] = { { .compatible = "acme,cam" }, { } };
static struct i2c_driver driver = { .driver = { .of_match_table = ids } };
"#;

fn search(source: &str, driver: impl Fn(&Draft) -> Trial) -> Found {
    let code = Code::read(&format!("{source}\n{TABLES}"));
    let options = Options::read("cam", &code, "cam.c", None).unwrap();
    search::search(&code, &options, |draft| Ok(driver(draft))).unwrap()
}

fn byte(draft: &Draft, register: u16) -> u8 {
    let covering = draft
        .registers
        .iter()
        .filter_map(|((_, first), bytes)| bytes.value.get(usize::from(register.checked_sub(*first)?)));
    covering.copied().next_back().unwrap_or(0)
}

/// A probe that read these registers, a byte from each.
fn trial(probed: bool, message: &str, registers: &[u16]) -> Trial {
    let reads = String::from_iter(registers.iter().map(|register| format!("3c {register:x} 1 2 00000000\n")));
    Trial::read(if probed { End::Probed } else { End::Refused }, message, &reads)
}

#[test]
fn constants_are_worked_out_through_macros_casts_and_enums() {
    let code = Code::read(
        "#define MHZ(n) ((n) * HZ_PER_MHZ) /* 1 */\n#define RATE \\\n (MHZ(891ULL) / 2)\n#define LOOP LOOP\n\
         #define REG CCI_REG16(0x300a) // 2\nenum { A = 7, B };\n\
         int f(void)\n{\n g(RATE, \"3 /*\", REG, LOOP, (u32)B << 1, x[9], GENMASK(3, 2) | BIT(0), 1 / 0);\n}\n",
    );
    let passed = code.constants.iter().filter(|constant| constant.callee == "g");
    assert_eq!(Vec::from_iter(passed.map(|constant| constant.value)), [445_500_000, 0x300a, 16, 13, 0]);
}

#[test]
fn an_overlay_gives_its_node_and_what_its_other_fragments_set() {
    let pair = |name: &str, source: &str| vec![(name.to_owned(), source.to_owned())];
    let expected = Example {
        file: "f".to_owned(),
        compatible: "example,riddle".to_owned(),
        address: Some(0x1a),
        clock: Some(37_125_000),
        lanes: Some(4),
        link_frequencies: vec![720_000_000, 360_000_000],
        gpios: vec!["standby".to_owned()],
        properties: pair("example,mode", "example,mode = \"leader\";"),
        endpoint: pair("clock-noncontinuous", "clock-noncontinuous;"),
    };
    assert_eq!(Example::find("f", OVERLAY, &["example,other", "example,riddle"]), Some(expected));
    assert_eq!(Example::find("f", OVERLAY, &["example,rid"]), None);
}

#[test]
fn each_driver_of_a_directory_is_found_with_its_own_kind_of_id() {
    let drivers = find::outside(Path::new(FIXTURES)).unwrap();
    let ids = Vec::from_iter(drivers.iter().flat_map(|driver| options::ids(&driver.code)));
    let expected =
        [Id::I2c("fussy".into()), Id::Acpi("EXMP0C02".into()), Id::Compatible("example,riddle".into())];
    assert_eq!(ids, expected);
    let fussy = &drivers[0].options.first;
    assert_eq!(fussy.clock_name.as_ref().unwrap().value, "pulse");
    assert_eq!(fussy.gpios.value, ["wake"]);
    assert_eq!(fussy.link_frequencies.value, [445_500_000, 297_000_000]);
    let alone = find::outside(&Path::new(FIXTURES).join("riddle.c")).unwrap();
    assert_eq!(alone[0].options.first.address.value, 0x1a);
}

#[test]
fn registers_that_are_read_together_and_compared_one_by_one_are_found() {
    let source =
        "int f(void)\n{\n read(0x300a, &a); read(0x300b, &b); if (a != 0x56 || b != 0x47) return -1;\n}";
    let found = search(source, |draft| {
        trial([byte(draft, 0x300a), byte(draft, 0x300b)] == [0x56, 0x47], "", &[0x300a, 0x300b])
    });
    assert_eq!(found.trial.end, End::Probed);
}

#[test]
fn an_id_that_only_the_log_names_is_found() {
    let message = "[ 1.5] cam 3-003c: chip id mismatch: 2c81!=0";
    let found = search("", |draft| trial([byte(draft, 1), byte(draft, 2)] == [0x2c, 0x81], message, &[1, 2]));
    assert_eq!((found.trial.end, found.trials), (End::Probed, 2));
}

#[test]
fn the_key_that_a_message_names_is_changed_first() {
    let found = search("", |draft| trial(draft.clock.value == 12_288_000, "clock must be 12288000", &[]));
    assert_eq!((found.trial.end, found.trials), (End::Probed, 2));
    assert!(
        found
            .draft
            .text()
            .lines()
            .any(|line| line.starts_with("clock = 12_288_000") && line.contains("# GUESS"))
    );
}

#[test]
fn a_change_that_the_driver_does_not_need_is_taken_back() {
    let found = search("int f(void)\n{\n if (read(1) != 0x5a) return -1;\n}", |draft| {
        let message = if draft.clock.value == 24_000_000 { "clock is on" } else { "an unusual rate" };
        trial(byte(draft, 1) == 0x5a, message, &[1])
    });
    assert_eq!((found.trial.end, found.draft.clock.value), (End::Probed, 24_000_000));
    assert!(found.trials > 2);
}

#[test]
fn a_search_that_fails_ends_with_the_furthest_board_in_a_file_that_loads() {
    let found = search("int f(void)\n{\n if (read(1) != 0x5a) return -1;\n}", |draft| match byte(draft, 1) {
        0x5a => trial(false, "no\u{1b}\rversion = 2", &[1, 2]),
        _ => trial(false, "", &[1]),
    });
    assert!(found.trials <= MOST_TRIALS);
    assert_eq!((found.trial.end, byte(&found.draft, 1), byte(&found.draft, 2)), (End::Refused, 0x5a, 0));
    let content = account::file("cam", &found);
    assert!(content.contains("# UNFINISHED") && content.contains("# Next step: put the values"), "{content}");
    Board::parse(&Text { name: "cam.toml".to_owned(), content }).unwrap();
}

#[test]
fn a_crash_in_the_error_path_is_remembered_and_searched_past() {
    let oops =
        "BUG: kernel NULL pointer dereference\n clk_disable+0x1\n bus_probe_device+0x2\n device_link_add+0x3";
    let found = search("int f(void)\n{\n if (read(1) != 0x5a) goto fail;\n}", |draft| match byte(draft, 1) {
        0x5a => trial(true, "", &[1]),
        _ => Trial { end: End::Crashed, ..trial(false, oops, &[1]) },
    });
    assert_eq!((found.trial.end, found.trials), (End::Probed, 2));
    assert!(found.crash.unwrap().0.registers.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_source_never_panics(from in 0..2000_usize, length in 0..300_usize, junk in r#"[(){}<>"'/*\\#é;=\n0-9x]{0,6}"#) {
        for whole in [include_str!("../../../tests/lab/infer/fussy.c"), OVERLAY] {
            let from = from % whole.len();
            let text = format!("{}{junk}{}", &whole[..from], &whole[whole.len().min(from + length)..]);
            for text in [&text[..], &whole[..from]] {
                let example = Example::find("f", text, &["example,riddle"]);
                if let Some(options) = Options::read("cam", &Code::read(text), "cam.c", example.as_ref()) {
                    prop_assert!(options.first.text().parse::<toml::Table>().is_ok());
                }
            }
        }
    }
}

#[test]
fn the_kernel_s_own_clock_casts_no_doubt_on_the_board_s() {
    let log = "[ 1.0] tsc: Refined TSC clocksource calibration: 2596.133 MHz\n[ 1.1] cam 0-003c: wrong id\n";
    assert_eq!(Trial::read(End::Refused, log, "").messages, ["wrong id"]);
}
