//! LAVA test-shell signals. They hold ids and fixed words only, so no driver can forge one.

use super::judge::{Judged, SHORTFALL_CASE, Standing};

pub fn render(judged: &Judged) -> String {
    let cases = judged.cases.iter().map(|case| {
        let result = match case.standing {
            Standing::Failed | Standing::Lost | Standing::Unjudged => "fail",
            Standing::Known | Standing::Allowed | Standing::Excused | Standing::Skipped => "skip",
            Standing::Warned | Standing::Fixed | Standing::Passed => "pass",
        };
        (case.result.id.as_str(), result)
    });
    // A serial console can drop lines, so the last signal is always there to be looked for.
    let last = (SHORTFALL_CASE, if judged.shortfall().is_some() { "fail" } else { "pass" });
    let signal = |(id, result)| ["<LAVA_SIGNAL_TESTCASE TEST_CASE_ID=", id, " RESULT=", result, ">\n"];
    cases.chain([last]).flat_map(signal).collect()
}
