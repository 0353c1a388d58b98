//! Keeps a STREAMON safe when it is made again, by a replay or by a reproducer.
//!
//! A recorded start had buffers for the frames that were read just before it. So those readings and the calls on the
//! buffers are its *premises*: they stay with it, and it is made only if they answer as they did.

use super::fields::Member;
use crate::device::is_write_to_device;
use crate::device::log::Call;
use crate::uapi::ioctl::number::{
    CREATE_BUFS, ENUM_FMT, QBUF, QUERYBUF, QUERYCAP, REQBUFS, SETUP_LINK, STREAMOFF, STREAMON,
    SUBDEV_ENUM_DV_TIMINGS,
};

fn is_any(call: &Call, requests: &[u32]) -> bool {
    call.ioctl().is_some_and(|(request, _)| requests.contains(&request))
}

pub fn is_start(call: &Call) -> bool {
    is_any(call, &[STREAMON])
}

/// The indexes of the premises of the STREAMON at `start`.
fn premises_of(calls: &[Call], start: usize) -> impl Iterator<Item = usize> {
    let configures = |call: &Call| {
        !is_any(call, &[REQBUFS, CREATE_BUFS, QBUF])
            && call.ioctl().is_some_and(|(request, head)| is_write_to_device(request, head))
    };
    // The count comes first in the argument.
    let allocates = |call: &Call| matches!(call.ioctl(), Some((REQBUFS, Some(head))) if head[..4] != [0; 4]);
    let after = calls[..start].iter().rposition(configures).map_or(0, |index| index + 1);
    let first = (after..start).find(|&index| allocates(&calls[index])).unwrap_or(start);
    let is_constant = |call| is_any(call, &[QUERYCAP, ENUM_FMT, QUERYBUF, SUBDEV_ENUM_DV_TIMINGS]);
    (first..start).filter(move |&index| calls[index].ioctl().is_some() && !is_constant(&calls[index]))
}

/// For each call, whether it is a premise of a start.
pub fn premises(calls: &[Call]) -> Vec<bool> {
    let mut marks = vec![false; calls.len()];
    let starts = (0..calls.len()).filter(|&index| is_start(&calls[index]));
    starts.flat_map(|start| premises_of(calls, start)).for_each(|index| marks[index] = true);
    marks
}

/// The calls that cannot be left out if the STREAMON at `start` stays: its premises, the links that chose the pads
/// which those read, and its STREAMOFF.
pub fn companions(calls: &[Call], start: usize) -> impl Iterator<Item = usize> {
    let links = (0..start).filter(|&index| is_any(&calls[index], &[SETUP_LINK]));
    let stop = (start..calls.len())
        .find(|&index| is_any(&calls[index], &[STREAMOFF]) && calls[index].handle == calls[start].handle);
    premises_of(calls, start).chain(links).chain(stop.filter(|_| calls[start].result == Some(Ok(()))))
}

/// Whether a member of a premise's answer bears on the size of frames or on the buffers.
pub fn bears_on_frames(member: &Member<'_>) -> bool {
    ["width", "height", "code", "field", "fmt.raw_data", "count", "num_routes"].contains(&member.owner.1)
        && member.owner.0 != "v4l2_buffer"
}
