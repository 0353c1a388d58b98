//! Any sequence of changes to any simulated board is undone.

use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::snapshot::{Snapshot, streams};
use super::{Device, Entity, Keeper, discover};
use crate::device::{At, ControlValue, Handle, Session, Which::Active};
use crate::sim::{Simulator, boards};
use crate::uapi::ioctl;
use crate::uapi::subdev::{Fraction, Rect, Route, target};

#[path = "../../benches/speed/board.rs"]
mod board;

fn change(session: &Rc<Session>, device: &Device, random: &mut Rng) {
    let entity = &device.entities[random.usize(..device.entities.len())];
    if let Some(link) = random.choice(&device.links).filter(|_| random.u8(..8) == 0) {
        let _ = device.set_link(&session.open(device.media_path().unwrap()).unwrap(), link, random.bool());
    } else if let Some(path) = entity.subdev_path() {
        change_subdev(&session.open_subdev(path).unwrap(), entity, random);
    } else if let Some(path) = entity.video_path() {
        let video = session.open(path).unwrap();
        let mut format = video.video_format(video.buffer_types().unwrap()[0]).unwrap();
        format.data[..8].copy_from_slice(bytemuck::bytes_of(&[random.u32(..3000), random.u32(..3000)]));
        let _ = video.call(ioctl::S_FMT, format);
    }
}

/// The driver may refuse any of these.
fn change_subdev(subdev: &Handle, entity: &Entity, random: &mut Rng) -> Option<()> {
    let routes = subdev.routes(Active).ok();
    let at = random.choice(streams(entity, routes.as_deref())).unwrap_or_default();
    let size = (random.u32(..3000), random.u32(..3000));
    match random.u8(..7) {
        0 | 1 => {
            let format = subdev.format(Active, at).ok()?.with_size(size);
            let code = random.choice(subdev.codes(Active, at)).unwrap_or(format.code);
            subdev.set_format(Active, at, format.with_code(code)).ok().map(drop)
        }
        2 | 3 => {
            let rect = Rect { left: random.i32(0..500), top: random.i32(0..500), ..Rect::sized(size) };
            let target = if random.bool() { target::CROP } else { target::COMPOSE };
            subdev.set_selection(Active, at, target, rect, random.u32(..8)).ok().map(drop)
        }
        4 => subdev
            .set_interval(Active, at, Fraction { numerator: 1, denominator: random.u32(1..99) })
            .ok()
            .map(drop),
        5 => {
            let control = random.choice(subdev.controls())?;
            let value = ControlValue::Number(random.i64(control.minimum..=control.maximum));
            subdev.set_control(control.reference(), value).ok().map(drop)
        }
        _ => {
            let mut routes = routes?;
            routes.retain(|_| random.bool());
            let mut end = || At { pad: random.u32(..entity.pad_count()), stream: random.u32(..2) };
            routes.extend(Some(Route::new(end(), end())).filter(|route| entity.is_sink(route.sink_pad)));
            subdev.set_routes(Active, &routes).ok().map(drop)
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// The first changes are the user's own configuration, and the second are the run's.
    #[test]
    fn any_changes_are_undone(
        board in prop::sample::select(boards()),
        users in prop::collection::vec(any::<u64>(), 0..12),
        ours in prop::collection::vec(any::<u64>(), 1..24),
    ) {
        let session = Session::new(Arc::new(Simulator::load(board, &[]).unwrap()), false).unwrap();
        let device = &discover(&session).unwrap().devices[0];
        let apply = |seeds: &[u64]| seeds.iter().for_each(|&seed| change(&session, device, &mut Rng::with_seed(seed)));
        apply(&users);
        let before = Snapshot::take(&session, device);
        apply(&ours);
        prop_assert_eq!(before.restore_all(&session, device).settings, Vec::<String>::new());
        let text = |snapshot: &Snapshot| serde_json::to_string(snapshot).unwrap();
        prop_assert_eq!(text(&Snapshot::take(&session, device)), text(&before));
    }
}

#[test]
fn on_a_wide_board_putting_back_what_was_touched_is_enough() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, board::generate(77, 25)).unwrap();
    let system = Simulator::load(file.path().to_str().unwrap(), &[]).unwrap();
    let session = Session::new(Arc::new(system), false).unwrap();
    let device = &discover(&session).unwrap().devices[0];
    let state = || serde_json::to_string(&Snapshot::take(&session, device)).unwrap();
    let (found, keeper) = (state(), Keeper::new(&session, device, Snapshot::take(&session, device)));
    let mut random = Rng::with_seed(1);
    let mut stir = |goal: &str| {
        for _ in 0..20 {
            (0..60).for_each(|_| change(&session, device, &mut random));
            assert_ne!(state(), goal);
            keeper.put_back(device);
            assert_eq!(state(), goal);
        }
    };
    stir(&found);
    assert!(keeper.park(device));
    let parked = state();
    assert_ne!(parked, found);
    stir(&parked);
    keeper.unpark(device);
    assert_eq!(state(), found);
}

#[test]
fn an_edid_is_removed_again_where_the_driver_gave_an_error_for_having_none() {
    let system = Simulator::load("receivers", &["edid-uncounted".to_owned()]).unwrap();
    let session = Session::new(Arc::new(system), false).unwrap();
    let device = &discover(&session).unwrap().devices[0];
    let found = Snapshot::take(&session, device);
    let receiver = session.open_subdev(device.entities[0].subdev_path().unwrap()).unwrap();
    let pad = device.entities[0].pad_count() - 1;
    receiver.set_edid(pad, &[7; 128]).unwrap();
    assert_eq!(found.restore_all(&session, device).settings, [""; 0]);
    assert_eq!(receiver.edid(pad).unwrap_err().errno, nix::errno::Errno::ENODATA);
}
