//! No request makes the simulator panic, whichever fault is in it.

use fastrand::Rng;

use super::{Handle, Simulator, open};
use crate::device::seam::{NodeKind, System};
use crate::sim::{boards, faults};
use crate::uapi::bus_code::code;
use crate::uapi::ioctl;
use crate::uapi::subdev::{Format, PadFormat, Rect, Selection, target};

fn number(rng: &mut Rng) -> u32 {
    let choices = [0, 1, rng.u32(..5000), rng.u32(..5000), i32::MAX as u32, i32::MIN as u32, u32::MAX];
    choices[rng.usize(..choices.len())]
}

fn random_call(subdev: &mut Handle, rng: &mut Rng) -> bool {
    let (which, pad, stream) = (rng.u32(..9) / 4, rng.u32(..5).min(rng.u32(..5)), rng.u32(..5) / 4);
    let (width, height) = (number(rng), number(rng));
    subdev.which = which;
    match rng.u32(..5) {
        0 | 1 => {
            let code = [code::SRGGB8_1X8, code::META_10, number(rng)][rng.usize(..3)];
            let format = Format { width, height, code, field: rng.u32(..5), ..Format::default() };
            subdev
                .call(ioctl::SUBDEV_S_FMT, PadFormat { which, pad, stream, format, ..Default::default() })
                .is_ok()
        }
        2 | 3 => {
            let rect = Rect { left: number(rng) as i32, top: number(rng) as i32, width, height };
            let target = [target::CROP, target::COMPOSE, rng.u32(..5)][rng.usize(..3)];
            let request =
                Selection { which, pad, stream, target, rect, flags: rng.u32(..8), ..Default::default() };
            subdev.call(ioctl::SUBDEV_G_SELECTION, request).is_ok()
                & subdev.call(ioctl::SUBDEV_S_SELECTION, request).is_ok()
        }
        _ => {
            let route =
                |_| format!("{}/{}->{}/{} [ACTIVE]", rng.u32(..3), rng.u32(..2), rng.u32(..3), rng.u32(..2));
            subdev.route(&(0..which).map(route).collect::<Vec<_>>()).is_ok()
        }
    }
}

#[test]
fn random_requests_never_panic() {
    let mut rng = Rng::with_seed(1);
    for board in boards() {
        let survivable =
            faults().filter(|fault| fault.rule.is_some()).map(|fault| vec![fault.name.to_owned()]);
        let mut accepted = 0;
        for faults in survivable.chain([Vec::new()]) {
            let simulator = Simulator::load(board, &faults).unwrap();
            for node in simulator.nodes().unwrap().iter().filter(|node| node.kind == NodeKind::Subdev) {
                // Some boards and faults have nodes that do not open.
                if simulator.open(&node.path).is_err() {
                    continue;
                }
                let mut subdev = open(&simulator, &node.name);
                accepted += (0..100).filter(|_| random_call(&mut subdev, &mut rng)).count();
            }
        }
        assert!(accepted > 1000, "{board} took only {accepted} requests");
    }
}
