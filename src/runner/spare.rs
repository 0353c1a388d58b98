//! What a run does not open unless it is asked to, because a person would notice.

use super::options::Settings;
use crate::case::{CaseId, Reason, Skip};
use crate::device::Hazard;
use crate::graph::Chosen;
use crate::uapi::media::function;

/// A `rerun` command names its place in the id alone.
fn is_in_exact_id(settings: &Settings, place: &str) -> bool {
    let id = settings.filter.filter.as_deref().filter(|_| settings.filter.exact).and_then(CaseId::parse);
    id.is_some_and(|id| id.is_within(place))
}

/// Whether all of the device is left alone. Opening a webcam's video node wakes it, and a stream lights its LED.
pub fn device(settings: &Settings, chosen: &Chosen) -> bool {
    chosen.device.lacks_subdevs() && !chosen.is_named && !is_in_exact_id(settings, &chosen.device.key)
}

/// Why the node of an entity stays closed, if it does.
pub fn entity(settings: &Settings, chosen: &Chosen, index: usize) -> Option<Skip> {
    let Chosen { device, entities, triggered, .. } = chosen;
    let entity = &device.entities[index];
    entity.subdev_path()?;
    let is_named = entities.as_ref().is_some_and(|entities| entities.contains(&index))
        || is_in_exact_id(settings, &format!("{}:{}", device.key, entity.key));
    let may_be_flash = entity.function == function::FLASH || device.node.is_none();
    let (reason, harm) = match entity.function {
        _ if is_named || settings.risky || settings.unbind => return None,
        _ if may_be_flash && triggered.contains(&index) => {
            (Reason::NeedsRisky, "would drop its LED's trigger")
        }
        function::FLASH if settings.try_only => (Reason::TryOnly, "may change its light"),
        function::LENS if settings.try_only => (Reason::TryOnly, "may move it"),
        _ => return None,
    };
    let message =
        format!("{:?} is left alone, since opening it {harm}; -u or --risky judges it", entity.name);
    Some(Skip::new(reason, message))
}

/// Puts the nodes that stay closed out of a worker's reach.
pub fn hazards(settings: &Settings, chosen: &Chosen) -> Vec<Hazard> {
    let hazard = |index: usize| {
        Some(Hazard::whole(chosen.device.entities[index].subdev_path()?, entity(settings, chosen, index)?))
    };
    (0..chosen.device.entities.len()).filter_map(hazard).collect()
}

/// Tells the user what the run would otherwise have judged.
pub fn notes(settings: &Settings, chosen: &Chosen) -> Vec<String> {
    let (key, model) = (&chosen.device.key, &chosen.device.model);
    if device(settings, chosen) {
        vec![format!("{key} ({model:?}) has no sub-device node, and is left alone; `-m {key}` judges it")]
    } else if chosen.device.lacks_subdevs() {
        vec![format!(
            "{key} has no sub-device node. If it should, check that all its drivers probed, and that the kernel has \
             CONFIG_VIDEO_V4L2_SUBDEV_API"
        )]
    } else if chosen.entities.is_none() {
        hazards(settings, chosen).into_iter().map(|hazard| hazard.skip.message).collect()
    } else {
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::device::Session;
    use crate::graph::{choose, discover};
    use crate::sim::Simulator;

    #[test]
    fn a_flash_with_a_trigger_is_opened_only_on_request() {
        let session = Session::new(Arc::new(Simulator::load("camera-module", &[]).unwrap()), true).unwrap();
        let closed = |subdevs: &[String], risky| {
            let mut chosen = choose(discover(&session).unwrap(), &[], subdevs).unwrap().remove(0);
            chosen.triggered = (0..chosen.device.entities.len()).collect();
            let hazards = hazards(&Settings { risky, ..Settings::default() }, &chosen);
            Vec::from_iter(hazards.iter().map(|hazard| hazard.skip.message[..7].to_owned()))
        };
        assert_eq!(closed(&[], false), ["\"Flash\""]);
        assert_eq!(closed(&["Sensor".to_owned()], false), ["\"Flash\""]);
        assert_eq!(closed(&["Flash".to_owned()], false), [""; 0]);
        assert_eq!(closed(&[], true), [""; 0]);
    }
}
