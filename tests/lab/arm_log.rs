//! What an arm64 kernel logs of a driver's faults is read and blamed as on x86-64.
//!
//! With `SUBDEV_CONFORM_REFRESH` set, each test keeps its report in fixtures/logs/, for the reader's unit tests.

use std::{env, fs};

use serde_json::Value;

use crate::support::Lab;

const IMX219: &str = "drivers/media/i2c/imx219.c";

/// Gives the one result of `verdict` that quotes the kernel's log.
fn finding(name: &str, lab: Lab, verdict: &str) -> Value {
    let run = lab.options(["--arch", "arm64", "--boots", "1"]).boot();
    run.assert_status(1);
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    let log = |result: &Value| result["evidence"]["kernel_log"].as_array().cloned().unwrap_or_default();
    let is_meant = |result: &&Value| result["verdict"] == verdict && !log(result).is_empty();
    let [result] = Vec::from_iter(report["results"].as_array().unwrap().iter().filter(is_meant))[..] else {
        panic!("not one {verdict} quotes the log\n{run}")
    };
    if env::var_os("SUBDEV_CONFORM_REFRESH").is_some() {
        let lines = String::from_iter(log(result).iter().map(|line| format!("{}\n", line.as_str().unwrap())));
        let path = format!("{}/fixtures/logs/arm64-{name}.log", env!("CARGO_MANIFEST_DIR"));
        fs::write(path, format!("# From the lab, by tests/lab/arm_log.rs.\n{lines}")).unwrap();
    }
    result.clone()
}

#[track_caller]
fn assert_blames_imx219(result: &Value, part: &str) {
    assert_eq!(result["rule"], "kernel.log-clean");
    assert!(result["entity"].as_str().unwrap().starts_with("imx219"), "{result}");
    assert!(result["message"].as_str().unwrap().contains(part), "{result}");
}

/// imx219, which does `deed` the first time that `function` is called.
fn once(function: &str, deed: &str) -> Lab {
    let code = format!("static bool done; if (!done) {{ done = true; {deed} }} $0");
    Lab::new(["imx219"]).edit(IMX219, function, r"if \(\w+->index >=", &code).args(["enumeration."])
}

#[test]
#[ignore = "scripts/test --all"]
fn an_oops_is_a_crash() {
    let lab = Lab::new(["imx219"]).edit(
        IMX219,
        "imx219_enum_mbus_code",
        r"return 0;",
        "return *(int *)(long)code->pad;",
    );
    let result = finding("oops", lab.args(["enumeration."]), "crash");
    assert!(result.to_string().contains("imx219_enum_mbus_code"), "{result}");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_warning_is_the_call_s() {
    let result = finding("warning", once("imx219_enum_mbus_code", "WARN_ON(1);"), "fail");
    assert_blames_imx219(&result, "imx219_enum_mbus_code");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_warning_in_an_interrupt_is_the_handler_s() {
    let timer = "static void imx219_tick(struct timer_list *timer) { WARN_ON(1); }\n\
                 static DEFINE_TIMER(imx219_timer, imx219_tick);\n$0";
    let lab = once("imx219_enum_mbus_code", "mod_timer(&imx219_timer, jiffies + 2); mdelay(200);").file(
        "timer.toml",
        toml::toml! {
            version = 1
            [[change]]
            file = IMX219
            find = r"static int imx219_enum_mbus_code"
            replace = timer
        }
        .to_string(),
    );
    assert_blames_imx219(&finding("interrupt", lab.options(["--edit", "timer.toml"]), "fail"), "imx219_tick");
}

#[test]
#[ignore = "scripts/test --all"]
fn a_soft_lockup_is_the_call_s() {
    let spin = "unsigned long end = jiffies + 5 * HZ; preempt_disable(); \
                while (time_before(jiffies, end)) cpu_relax(); preempt_enable();";
    let script = "cd /proc/sys/kernel; echo 1 >watchdog_thresh; echo 1 >soft_watchdog; cd /out\n\
                  subdev-conform --report json=report.json \"$@\"";
    let result = finding("soft-lockup", once("imx219_enum_frame_size", spin).script(script), "fail");
    assert_blames_imx219(&result, "soft lockup");
}
