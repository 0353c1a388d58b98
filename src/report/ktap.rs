//! Flat KTAP, in the subset that plain TAP parsers read too.

use super::judge::{Judged, SHORTFALL_CASE, Standing};
use super::text::{evidence, provenance};
use crate::case::Verdict;
use crate::text::plain;

pub fn render(judged: &Judged) -> String {
    let shortfall = judged.shortfall();
    let total = judged.cases.len() + usize::from(shortfall.is_some());
    let mut out = format!("KTAP version 1\n1..{total}\n# {}\n", provenance(judged.report));
    for (case, number) in judged.cases.iter().zip(1..) {
        let result = &case.result;
        if !matches!(case.standing, Standing::Passed | Standing::Skipped) {
            let entity =
                result.entity.as_ref().map(|name| format!(" on \"{}\"", plain(name))).unwrap_or_default();
            out += &format!("# {}{entity}: {}\n", result.verdict.name(), plain(&case.summary()));
            out.extend(evidence(result).iter().flat_map(|line| ["#   ", line, "\n"]));
        }
        // A directive's text follows the only `#` on its line.
        let reason = || plain(&result.message).replace('#', "\\x23");
        let (status, directive) = match case.standing {
            Standing::Failed if result.verdict == Verdict::Timeout => ("not ok", " # TIMEOUT".to_owned()),
            Standing::Failed | Standing::Lost => ("not ok", String::new()),
            Standing::Unjudged => ("not ok", format!(" # ERROR {}", reason())),
            Standing::Known => ("ok", " # XFAIL in the baseline".to_owned()),
            Standing::Excused => ("ok", " # XFAIL not covered by the baseline".to_owned()),
            Standing::Allowed => ("ok", " # XFAIL allowed".to_owned()),
            Standing::Skipped => ("ok", format!(" # SKIP {}", reason())),
            Standing::Warned | Standing::Fixed | Standing::Passed => ("ok", String::new()),
        };
        out += &format!("{status} {number} {}{directive}\n", result.id);
    }
    if let Some(reason) = shortfall {
        out += &format!("not ok {total} {SHORTFALL_CASE} # ERROR {reason}\n");
    }
    out.extend(judged.notes.iter().map(|note| format!("# note: {}\n", plain(note))));
    let (word, reasons) = judged.conclusion();
    out + &format!("# {word}: {reasons}\n")
}
