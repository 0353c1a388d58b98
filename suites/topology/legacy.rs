//! The enumeration that `media-ctl` uses shows the same graph as the topology.

use crate::device::{CallError, Handle, Listed};
use crate::graph::Device;
use crate::rule::prelude::*;
use crate::uapi::media::{EntityDesc, LinksEnum, entity_id_flag, function, link_flag, pad_flag};
use crate::uapi::{text, until_nul};

const ENUM_ENTITIES: &str = "media-ioc-enum-entities.rst, Description";
const SOUND_GRAPH: [&str; 3] = ["topology.unique-ids", "topology.references-resolve", "topology.pad-indexes"];

/// Enumerates the pads and the outgoing links of the entity at `index`.
pub fn links_of(media: &Handle, device: &Device, index: usize) -> Result<Listed, CallError> {
    let entity = &device.entities[index];
    media.enumerate_links(entity.id, entity.pads.len(), outgoing(device, index).len())
}

/// The links that leave an entity: source pad, sink entity's id, sink pad and flags.
fn outgoing(device: &Device, index: usize) -> Vec<(u32, u32, u32, u32)> {
    let mut links: Vec<_> = device.links_of(index).filter(|(_, link)| link.source.entity == index).collect();
    links.dedup_by_key(|(index, _)| *index);
    let links = links
        .into_iter()
        .map(|(_, l)| (l.source.pad, device.entities[l.sink.entity].id, l.sink.pad, l.flags));
    links.collect()
}

rule! {
    /// `ENUM_ENTITIES` lists the entities of the topology in the order of their ids, with the same properties.
    ///
    /// A failing driver miscounts an entity's links, so that `media-ctl` reads too few or overruns its array.
    ///
    /// The rule compares the name, the flags, the function, the numbers of pads and links, and the device number. The
    /// list must end in `EINVAL`.
    ///
    /// Inferred: The text gives the order and the end of the list, and has both calls describe the same entities.
    legacy_entities_agree, Must, ENUM_ENTITIES, each Media, follows SOUND_GRAPH
}
fn legacy_entities_agree(media: &Media) -> Outcome {
    let raw = media.quietly(|| media.topology())?;
    let device = &media.bench.device;
    let mut order: Vec<_> = raw.entities.iter().zip(&device.entities).enumerate().collect();
    order.sort_by_key(|(_, (entity, _))| entity.id);
    let next = |id| {
        media
            .call(ioctl::ENUM_ENTITIES, EntityDesc { id: id | entity_id_flag::NEXT, ..EntityDesc::default() })
    };
    let (mut previous, has_flags) = (0, super::has_flags_and_indexes(media)?);
    for (index, (modern, entity)) in order {
        media.attempt();
        let name = &entity.name;
        let legacy = next(previous).ok().filter(|legacy| legacy.id == modern.id);
        let Some(legacy) = legacy else {
            return finding(format!("ENUM_ENTITIES passes over {name:?}")).stop();
        };
        let differs = |what| format!("ENUM_ENTITIES and the topology differ on the {what} of {name:?}");
        ensure!(legacy.name.contains(&0), "ENUM_ENTITIES does not terminate the name of {name:?}");
        ensure_eq!(text(until_nul(&modern.name[..31])), text(&legacy.name), "{}", differs("name"));
        if has_flags {
            ensure_eq!(modern.flags, legacy.flags, "{}", differs("flags"));
        }
        ensure_eq!(entity.pads.len(), usize::from(legacy.pads), "{}", differs("number of pads"));
        ensure_eq!(
            outgoing(device, index).len(),
            usize::from(legacy.links),
            "{}",
            differs("number of links")
        );
        // Newer functions are shown as unknown, for the sake of old programs.
        if (function::IO_V4L..=function::TUNER).contains(&modern.function) {
            let [modern, legacy] = [modern.function, legacy.kind].map(|kind| function::ALL.name(kind));
            ensure_eq!(modern, legacy, "{}", differs("function"));
        }
        // Entities that share the interface of another, such as tuners, have no number of their own.
        if let Some(node) = entity.node.as_ref().filter(|_| entity.is_subdev() || legacy.major != 0) {
            ensure!(node.number == (legacy.major, legacy.minor), "{}", differs("device number"));
        }
        ensure!(legacy.major == 0 || entity.interface.is_some(), "{name:?} has a node but no interface");
        previous = modern.id;
    }
    media.attempt();
    expect_errno(next(previous), Errno::EINVAL, "asking for the entity after the last")
}

rule! {
    /// `ENUM_LINKS` gives the pads and the outgoing data links that the topology has, and takes null arrays.
    ///
    /// A failing kernel lists incoming or ancillary links too, or flags that are out of date.
    legacy_links_agree, Must, "media-ioc-enum-links.rst, Description", each Media, follows SOUND_GRAPH
}
fn legacy_links_agree(media: &Media) -> Outcome {
    let device = &media.bench.device;
    require!(!device.entities.is_empty(), "the topology could not be read");
    for (index, entity) in device.entities.iter().enumerate() {
        media.attempt();
        let name = &entity.name;
        let bare = media.call(ioctl::ENUM_LINKS, LinksEnum { entity: entity.id, ..LinksEnum::default() });
        ensure!(bare.is_ok(), "ENUM_LINKS without arrays fails for {name:?}");
        media.attempt();
        let listed = links_of(media, device, index)?;
        let differs = |what| format!("ENUM_LINKS and the topology differ on {what} of {name:?}");
        ensure_eq!(entity.pads.len(), listed.pads.len(), "{}", differs("the number of pads".to_owned()));
        for ((pad, &flags), legacy) in (0..).zip(&entity.pads).zip(&listed.pads) {
            ensure!((legacy.entity, legacy.index) == (entity.id, pad), "{}", differs(format!("pad {pad}")));
            let [modern, legacy] = [flags, legacy.flags].map(|flags| pad_flag::ALL.flags(flags));
            ensure_eq!(modern, legacy, "{}", differs(format!("the flags of pad {pad}")));
        }
        let modern = outgoing(device, index);
        ensure_eq!(modern.len(), listed.links.len(), "{}", differs("the number of links".to_owned()));
        for (pad, sink, sink_pad, flags) in modern {
            let legacy = listed.flags((entity.id, pad), (sink, sink_pad));
            let legacy = legacy.map_or("no such link".to_owned(), |flags| link_flag::ALL.flags(flags));
            ensure_eq!(link_flag::ALL.flags(flags), legacy, "{}", differs(format!("a link from pad {pad}")));
        }
    }
    Ok(())
}

rule! {
    /// The legacy enumeration gives `EINVAL` for an id that no entity has.
    ///
    /// A failing kernel answers with the next entity, although the caller did not ask for that.
    rejects_bad_entity, Must, "media-ioc-enum-entities.rst and media-ioc-enum-links.rst, Return Value", each Media, at most Hostile
}
fn rejects_bad_entity(media: &Media) -> Outcome {
    for id in [0, !entity_id_flag::NEXT] {
        media.attempt();
        let result = media.call(ioctl::ENUM_ENTITIES, EntityDesc { id, ..EntityDesc::default() });
        expect_errno(result, Errno::EINVAL, format_args!("ENUM_ENTITIES with the id {id:#x}"))?;
        media.attempt();
        let result = media.call(ioctl::ENUM_LINKS, LinksEnum { entity: id, ..LinksEnum::default() });
        expect_errno(result, Errno::EINVAL, format_args!("ENUM_LINKS with the id {id:#x}"))?;
    }
    Ok(())
}
