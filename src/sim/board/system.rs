//! Checks the media devices of a board together, and gives them all one kernel.

use std::collections::HashSet;

use super::{Board, Entity, PadKind, check};

const MAX_DEVICES: usize = 8;

/// Where in the file, and what is wrong.
type Problem = (usize, String);

pub fn complete(board: &mut Board) -> Result<(), Problem> {
    device(board)?;
    let mut places = HashSet::from([board.bus_info()]);
    for other in &mut board.others {
        let offset = other.model.span().start;
        if other.linux.is_some() || other.old_routing || other.no_media_device || !other.others.is_empty() {
            return Err((
                offset,
                "linux, old_routing, no_media_device and device belong at the top".to_owned(),
            ));
        }
        if !places.insert(other.bus_info()) {
            return Err((offset, "another device has the same model or bus_info".to_owned()));
        }
        if places.len() > MAX_DEVICES {
            return Err((offset, format!("more than {MAX_DEVICES} media devices")));
        }
        (other.linux, other.old_routing) = (board.linux, board.old_routing);
        device(other)?;
    }
    Ok(())
}

fn device(board: &Board) -> Result<(), Problem> {
    check::board(board)?;
    for (key, text, longest) in [("driver", &board.driver, 15), ("bus_info", &board.bus_info, 31)] {
        if let Some(text) = text.as_ref().filter(|text| !(1..=longest).contains(&text.get_ref().len())) {
            return Err((text.span().start, format!("{key} takes 1 to {longest} bytes")));
        }
    }
    board.entities.iter().try_for_each(|each| {
        entity(board, each)
            .map_err(|why| (each.name.span().start, format!("entity {:?}: {why}", each.name())))
    })
}

fn entity(board: &Board, entity: &Entity) -> Result<(), &'static str> {
    let is_hidden = entity.routing.is_some() && !entity.shows_routing();
    let is_plain = |kind| matches!(kind, PadKind::Sink | PadKind::Source);
    let mut starts = entity.pads.iter().filter_map(|pad| Some((pad.kind, pad.default_code.as_ref()?)));
    if entity.no_node && entity.capture.is_some() {
        Err("only a sub-device has no_node")
    } else if entity.shows_routing() && board.is_before([6, 4]) {
        Err("before Linux 6.4, routing must be hidden")
    } else if is_hidden && entity.pads.iter().any(|pad| pad.streams > 1 || !is_plain(pad.kind)) {
        Err("hidden routing excludes streams and internal pads")
    } else if starts.any(|(kind, code)| kind != PadKind::Sink || !entity.codes.contains(code)) {
        Err("default_code is for a sink, and is one of the entity's codes")
    } else {
        Ok(())
    }
}
