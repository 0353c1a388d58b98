//! The next calls that a user would make after a wrong answer, and what comes of them.

use crate::graph::pipeline::{Aspect, StartError};
use crate::rule::prelude::*;
use crate::rule::{Act, Scope, Site};
use crate::suites::streamon::scope::Stage;
use crate::uapi::subdev::field;

/// Sets a pad of a working pipeline as a plain `media-ctl -V` does, and starts the pipeline.
pub fn of_field_any(entity: usize, at: At) -> Act<String> {
    Act::new(move |bench| {
        require!(bench.latitude.may_stream, "no pipeline may start");
        let stage = bench
            .session
            .quietly(|| Stage::enter(bench, &Site { entity: Some(entity), ..Site::default() }))?;
        let (rig, _) = stage.ready()?;
        let Some(subdev) = rig.subdev(entity) else {
            return skip("the pipeline does not have the sub-device");
        };
        let format = subdev.format(Active, at)?;
        bench.session.attempt();
        subdev.set_format(Active, at, Format { field: field::ANY, ..format })?;
        let mismatches = bench.session.quietly(|| rig.mismatches());
        let is_field_alone = mismatches.iter().all(|(_, ends)| ends.differences() == [Aspect::Field]);
        require!(
            is_field_alone && rig.start() == Err(StartError::Refused(Errno::EPIPE)),
            "it does no harm here"
        );
        Ok("`media-ctl -V` without a field sends ANY. The pad stores it, and STREAMON then gives EPIPE"
            .to_owned())
    })
}
