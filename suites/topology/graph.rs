//! The objects of the topology have their own ids, and refer to one another.

use std::collections::{HashMap, HashSet};

use super::{G_TOPOLOGY, PRACTICE};
use crate::rule::prelude::*;
use crate::uapi::media::{entity_flag, function, interface, link_flag};
use crate::uapi::text;

rule! {
    /// Every entity, interface, pad and link has an id that no other object has, and that is not 0.
    ///
    /// A failing kernel registers an object twice, or lists one that it has not registered.
    ///
    /// Inferred: The text calls each id unique, and says nothing of 0 or of objects of different kinds.
    unique_ids, Must, G_TOPOLOGY, each Media, follows ["topology.counts-are-true"]
}
fn unique_ids(media: &Media) -> Outcome {
    let raw = media.topology()?;
    let objects = (raw.entities.iter().map(|entity| ("an entity", entity.id)))
        .chain(raw.interfaces.iter().map(|interface| ("an interface", interface.id)))
        .chain(raw.pads.iter().map(|pad| ("a pad", pad.id)))
        .chain(raw.links.iter().map(|link| ("a link", link.id)));
    let mut seen = HashMap::new();
    for (kind, id) in objects {
        ensure!(id != 0, "{kind} has the id 0");
        if let Some(other) = seen.insert(id, kind) {
            return finding(format!("{kind} has the same id as {other}")).stop();
        }
    }
    Ok(())
}

rule! {
    /// A pad belongs to an entity that exists, and a link joins two existing objects of the kinds that its type says.
    ///
    /// A failing driver unregisters an entity and leaves a link to it behind.
    ///
    /// Inferred: The text defines these members as the ids of the entity, pads or interface that they refer to.
    references_resolve, Must, G_TOPOLOGY, each Media, follows ["topology.unique-ids"]
}
fn references_resolve(media: &Media) -> Outcome {
    let raw = media.topology()?;
    let entities: (_, HashSet<_>) = ("entity", raw.entities.iter().map(|entity| entity.id).collect());
    let interfaces = ("interface", raw.interfaces.iter().map(|interface| interface.id).collect());
    let pads = ("pad", raw.pads.iter().map(|pad| pad.id).collect());
    ensure!(raw.pads.iter().all(|pad| entities.1.contains(&pad.entity_id)), "a pad belongs to no entity");
    for link in &raw.links {
        let (kind, from, to) = match link.flags & link_flag::LINK_TYPE {
            link_flag::DATA_LINK => ("a data", &pads, &pads),
            link_flag::INTERFACE_LINK => ("an interface", &interfaces, &entities),
            link_flag::ANCILLARY_LINK => ("an ancillary", &entities, &entities),
            // A later kernel's.
            _ => continue,
        };
        ensure!(from.1.contains(&link.source_id), "{kind} link starts at no {}", from.0);
        ensure!(to.1.contains(&link.sink_id), "{kind} link ends at no {}", to.0);
    }
    Ok(())
}

rule! {
    /// The pads of an entity are numbered from 0, without gaps or repeats.
    ///
    /// A failing driver changes its array of pads after the entity is initialised.
    ///
    /// Inferred: The text says that a pad is known by its place in the array of pads of its entity, counted from 0.
    pad_indexes, Must,
    "Documentation/driver-api/media/mc-core.rst, Pads; media-ioc-g-topology.rst, Description",
    each Media, follows ["topology.unique-ids"]
}
fn pad_indexes(media: &Media) -> Outcome {
    let raw = media.topology()?;
    require!(!raw.pads.is_empty(), because NotApplicable, "no entity has a pad");
    require!(super::has_flags_and_indexes(media)?, because NotImplemented, "this kernel gives no pad indexes");
    let mut indexes: HashMap<u32, Vec<u32>> = HashMap::new();
    raw.pads.iter().for_each(|pad| indexes.entry(pad.entity_id).or_default().push(pad.index));
    for entity in &raw.entities {
        let mut actual = indexes.remove(&entity.id).unwrap_or_default();
        actual.sort_unstable();
        if let Some((expected, actual)) = (0..).zip(actual).find(|(expected, actual)| expected != actual) {
            let message = format!("the pads of {:?} are not numbered from 0 in a row", text(&entity.name));
            return finding(message).values(expected, actual).stop();
        }
    }
    Ok(())
}

rule! {
    /// An interface has a defined type and no flags, and is linked to an entity.
    ///
    /// A failing driver creates an interface and forgets its link, so that nothing says what the node controls.
    interfaces_are_valid, Should, PRACTICE, each Media, follows ["topology.references-resolve"]
}
fn interfaces_are_valid(media: &Media) -> Outcome {
    let raw = media.topology()?;
    require!(!raw.interfaces.is_empty(), because NotApplicable, "the topology has no interface");
    let linked: HashSet<_> = raw.links.iter().map(|link| link.source_id).collect();
    for each in &raw.interfaces {
        let kind = interface::ALL.name(each.intf_type);
        // Later kernels may add types to the three families: DVB, V4L and ALSA.
        ensure!((0x100..0x400).contains(&each.intf_type), "an interface has the undefined type {kind}");
        ensure_eq!(0, each.flags, "an interface of type {kind} has flags");
        ensure!(linked.contains(&each.id), "an interface of type {kind} is linked to no entity");
    }
    Ok(())
}

rule! {
    /// At most one entity of each function is marked as the default.
    ///
    /// A failing driver sets the flag on each of its video nodes.
    ///
    /// Inferred: The text says that the flag marks the default entity of a type, and does not limit their number.
    one_default, Should, "media-types.rst, Media entity flags", each Media, at most Formal
}
fn one_default(media: &Media) -> Outcome {
    let mut defaults = HashMap::new();
    for entity in media.topology()?.entities.iter().filter(|entity| entity.flags & entity_flag::DEFAULT != 0)
    {
        if let Some(first) = defaults.insert(entity.function, text(&entity.name)) {
            let (second, function) = (text(&entity.name), function::ALL.name(entity.function));
            return finding(format!("{first:?} and {second:?} are both the default {function}")).stop();
        }
    }
    require!(!defaults.is_empty(), because NotApplicable, "no entity is marked as a default");
    Ok(())
}
