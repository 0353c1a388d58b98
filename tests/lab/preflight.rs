//! The lab refuses bad input before it unpacks or builds anything, and writes over none of its inputs.

use std::fs;

use crate::support::Lab;

const BOARD: &str = include_str!("../../fixtures/lab/boards/imx219.toml");
const EDIT: &str =
    "version = 1\n[[change]]\nfile = 'drivers/media/i2c/imx219.c'\nfind = 'a'\nreplace = 'b'\n";

#[test]
fn a_mistake_is_named_while_the_cache_is_still_empty() {
    let files = [
        ("keyless.toml", "nonsense = 1\n".to_owned()),
        ("edit.toml", EDIT.to_owned()),
        ("pattern.toml", EDIT.replace("'a'", "'('")),
        ("header.toml", EDIT.replace("imx219.c", "imx219.h")),
        ("bad.config", "SPI=y\n".to_owned()),
        ("board.toml", BOARD.to_owned()),
        ("syntax.toml", format!("{BOARD}properties = 'rotation = <180'\n")),
        ("acpi.toml", "version = 1\n[[chip]]\nacpi-id = 'ABCD1234'\n".to_owned()),
        ("driver/cam.c", "int cam;\n".to_owned()),
        ("kernel.log", "true\n".to_owned()),
        ("baseline", "nonsense\n".to_owned()),
    ];
    for (line, problem) in [
        ("imx219 --edit keyless.toml", "keyless.toml:1: the file must start with `version = 1`"),
        ("imx219 --edit pattern.toml", "pattern.toml:2: "),
        ("imx219 --edit header.toml", "not a .c file"),
        ("--driver imx219 --edit missing.toml", "missing.toml"),
        ("imx219 --config bad.config", "bad.config:1: expected"),
        ("imx219 --script missing.sh", "missing.sh"),
        ("imx219 --with no-such-program", "no such program"),
        ("imx219 --module missing", "missing"),
        ("imx219 --binary edit.toml", "not a program for amd64"),
        ("imx219 --arch arm64 --with sh", "an ARM guest cannot run it"),
        ("acpi.toml --arch arm64", "no ACPI"),
        ("syntax.toml", "compiling the device tree of syntax failed"),
        ("imx219 -- --no-such-option", "--no-such-option"),
        ("imx219 -- --allow isolaton", "did you mean `isolation`?"),
        ("imx219 -- --baseline missing", "missing"),
        ("imx219 -- --baseline /out/baseline", "baseline:1: "),
        ("imx219 -- --save-baseline baseline", "it was not overwritten"),
        ("imx219 -- --report html=missing/r.html", "its directory does not exist"),
        ("imx219 -- --report html=r --report json=r", "both use"),
        ("board.toml -- --report json=board.toml", "--report and a board both use board.toml"),
        ("imx219 --edit edit.toml -- --journal edit.toml", "--journal and --edit both use"),
        ("imx219 --module driver -- --report html=driver/cam.c", "--report and --module both use"),
        ("imx219 --script kernel.log", "--out and --script both use"),
        ("imx219 -- --save-baseline report.json", "--out and --save-baseline both use"),
    ] {
        let (own, harness) = line.split_once(" -- ").unwrap_or((line, ""));
        let cache = tempfile::tempdir().unwrap();
        let lab = Lab::new(own.split(' ')).args(harness.split_whitespace());
        let lab = files.iter().fold(lab, |lab, (name, content)| lab.file(name, content));
        let run = lab.env("SUBDEV_CONFORM_CACHE", cache.path()).boot();
        run.assert_status(2).assert_stderr(problem);
        assert_eq!(fs::read_dir(&cache).unwrap().count(), 0, "{line}");
        assert!(files.iter().all(|(name, content)| run.read(name) == *content), "{line}");
    }
}
