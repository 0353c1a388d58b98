//! Real drivers whose chips have stopped answering get the same verdicts, whichever errno the adapter gives.

use nix::errno::Errno;
use serde_json::Value;

use crate::support::{Lab, Run};

/// A failed resume stays with a device until it is bound again, so each errno has a boot of its own.
fn under(errno: Errno, baseline: Option<String>) -> Run {
    let option = if baseline.is_some() { "--baseline" } else { "--save-baseline" };
    let script = format!(
        "echo {} >/sys/module/rig/parameters/unanswered\n\
         subdev-conform --strict --skip sequences. --report json=report.json {option} baseline",
        errno as i32
    );
    let lab = Lab::new(["adv7180", "lens-flash"]).script(&script);
    baseline.into_iter().fold(lab, |lab, text| lab.file("baseline", text)).boot()
}

fn results(run: &Run) -> Vec<Value> {
    let report: Value = serde_json::from_str(&run.read("report.json")).unwrap();
    report["results"].as_array().unwrap().clone()
}

#[test]
#[ignore = "scripts/test --all"]
fn one_baseline_holds_under_every_adapter() {
    let verdicts = |run| Vec::from_iter(results(run).iter().map(|r| format!("{} {}", r["verdict"], r["id"])));
    let first = under(Errno::ENXIO, None);
    first.assert_status(1);
    let others = [Errno::EREMOTEIO, Errno::EIO, Errno::ETIMEDOUT];
    let runs = others.map(|errno| (errno, under(errno, Some(first.read("baseline")))));
    for (errno, run) in &runs {
        run.assert_status(0);
        assert_eq!(verdicts(run), verdicts(&first), "{errno:?}");
        let shows_it = |result: &Value| result["evidence"]["actual"] == format!("{errno:?}");
        assert!(results(run).iter().any(shows_it), "no finding has {errno:?}\n{run}");
    }
}
