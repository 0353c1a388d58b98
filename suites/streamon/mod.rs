//! What STREAMON makes of a pipeline, valid or not, and what may change while it runs.

mod running;
pub(super) mod scope;
mod validation;

use super::cite::NEGOTIATION;
use crate::graph::pipeline::StartError;
use crate::rule::prelude::*;
use scope::Path;

const STREAMON: &str = "vidioc-streamon.rst, Description";

/// Ends the case with a finding unless a pipeline that is known to be valid has started.
fn expect_start(result: Result<(), StartError>, when: &str) -> Outcome {
    match result {
        Ok(()) => Ok(()),
        Err(StartError::Refused(errno)) => finding(format!("{when}, the pipeline does not start"))
            .values("success", format_args!("{errno:?}"))
            .stop(),
        Err(error) => skip(error.to_string()),
    }
}

rule! {
    /// A pipeline with identical formats at both ends of every link starts.
    ///
    /// A failing driver compares the wrong pads, or a format that it has not stored, and gives `EPIPE`. That is
    /// a warning, since `EPIPE` stands for every invalid configuration. With any other error the case is skipped.
    ///
    /// Inferred: The text guarantees that identical formats on a link are compatible, and not that the pipeline
    /// starts.
    starts, Should, NEGOTIATION, each Path
}
fn starts(path: &Path) -> Outcome {
    let Err(failure) = path.trial()? else { return Ok(()) };
    // Which streams a receiver can take together is a matter of its hardware.
    let is_plain = path.pipeline().captures_stream && path.pipeline().path.iter().all(|hop| hop.stream == 0);
    let Some(choice) = failure.identical.filter(|_| is_plain) else {
        return skip_as(Reason::Refused, failure.reason);
    };
    let rig = path.rig()?;
    rig.negotiate(choice);
    require!(rig.show_identical(), because Refused, "{}", failure.reason);
    expect_start(rig.start(), "with identical formats at both ends of every link")
}

rule! {
    /// After STREAMOFF, a pipeline can be started again.
    ///
    /// A failing driver forgets to stop the pipeline or to disable a stream, and then finds it in use.
    restarts, Must, STREAMON, each Path
}
fn restarts(path: &Path) -> Outcome {
    let proof = path.trial()?.or_else(|failure| skip_as(Reason::Refused, failure.reason))?;
    if proof.restarts {
        return Ok(());
    }
    let rig = path.rig()?;
    rig.negotiate(proof.choice);
    expect_start(rig.start(), "after it has been started and stopped")?;
    rig.stop()?;
    expect_start(rig.start(), "after STREAMOFF")?;
    skip("a second start failed once, and not when it was tried again")
}
