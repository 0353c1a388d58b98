//! What a driver declares about each entity: name, function, pads, links and node.

use std::collections::HashMap;
use std::rc::Rc;

use super::{G_TOPOLOGY, LINK_FLAGS, PRACTICE, is_text, quoted};
use crate::device::seam::NodeKind;
use crate::device::{Handle, TopologyArray};
use crate::graph::{Entity, Link};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::uapi::media::{V2Topology, function, interface, link_flag, pad_flag};
use crate::uapi::until_nul;

const FUNCTIONS: &str = "media-types.rst, Media entity functions";

/// An entity of a media device, whether it is a sub-device or not.
pub struct Member {
    pub bench: Rc<Bench>,
    pub index: usize,
}

impl Scope for Member {
    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let is_chosen = |index: &usize| bench.chosen.as_ref().is_none_or(|chosen| chosen.contains(index));
        let count = if bench.device.node.is_some() { bench.device.entities.len() } else { 0 };
        (0..count).filter(is_chosen).map(|index| Site { entity: Some(index), ..Site::default() }).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        site.entity.map_or_else(|| skip("no entity"), |index| Ok(Self { bench: Rc::clone(bench), index }))
    }
}

/// The entities' names as the kernel gave them.
struct Names {
    fields: HashMap<u32, [u8; 64]>,
    /// The ids of the entities that have each name, as far as the legacy enumeration shows it.
    holders: HashMap<Vec<u8>, Vec<u32>>,
}

fn shortened(field: &[u8; 64]) -> &[u8] {
    until_nul(&field[..31])
}

impl Member {
    fn entity(&self) -> &Entity {
        &self.bench.device.entities[self.index]
    }

    pub fn media(&self) -> Outcome<Handle> {
        let Some(path) = self.bench.device.media_path() else {
            return skip_as(Reason::NotApplicable, "no media device");
        };
        Ok(self.bench.session.open(path)?)
    }

    /// The data links that end here.
    pub fn incoming(&self) -> impl Iterator<Item = &Link> {
        let mut indexes = self.entity().links.clone();
        // A link within the entity is listed for both of its ends.
        indexes.dedup();
        indexes
            .into_iter()
            .map(|index| &self.bench.device.links[index])
            .filter(|link| link.sink.entity == self.index)
    }

    /// Judges what discovery read, at no cost. Only a finding reads `array` again, as its evidence.
    fn judge(&self, array: TopologyArray, check: impl FnOnce() -> Outcome) -> Outcome {
        let outcome = check();
        if let Err(Stop::Finding(_)) = outcome {
            let media = self.media()?;
            let head = self.bench.session.quietly(|| media.call(ioctl::G_TOPOLOGY, V2Topology::default()))?;
            require!(!head.is_absurd(), "the topology is too large to read");
            let count = array.count(&head);
            media.topology_array(array, count, Some(&mut vec![0; count as usize * array.size]))?;
        }
        outcome
    }

    /// The names of all entities, and this one's.
    fn with_names(&self, check: impl FnOnce(&Names, &[u8; 64]) -> Outcome) -> Outcome {
        let names = self.bench.memo((0, 0, At::default()), || -> Outcome<Names> {
            let mut names = Names { fields: HashMap::new(), holders: HashMap::new() };
            for entity in self.media()?.topology()?.entities {
                names.fields.insert(entity.id, entity.name);
                names.holders.entry(shortened(&entity.name).to_vec()).or_default().push(entity.id);
            }
            Ok(names)
        });
        let names = names.as_ref().as_ref().map_err(Stop::clone)?;
        let Some(name) = names.fields.get(&self.entity().id) else { return skip("the entity has gone") };
        self.judge(TopologyArray::ENTITIES, || check(names, name))
    }
}

rule! {
    /// An entity has a name, which is a terminated UTF-8 string.
    ///
    /// A failing driver copies a name from the hardware as it is, or cuts it in the middle of a character.
    name_is_text, Must, G_TOPOLOGY, each Member
}
fn name_is_text(member: &Member) -> Outcome {
    member.with_names(|_, name| {
        ensure!(name[0] != 0, "the entity has no name");
        if is_text(name) {
            return Ok(());
        }
        let problem = if name.contains(&0) { "UTF-8" } else { "terminated" };
        finding(format!("the entity's name is not {problem}"))
            .values("at most 63 bytes of UTF-8, and a NUL", quoted(name))
            .stop()
    })
}

rule! {
    /// No two entities have the same name, also when it is cut to the 31 bytes of the legacy enumeration.
    ///
    /// A failing driver names each instance after the chip alone, or puts what tells them apart at the end of a
    /// long name. `media-ctl` then cannot address them. Each holder of a name but the first is reported.
    name_is_unique, Must, "media-ioc-enum-entities.rst, Description", each Member,
    follows ["topology.name-is-text"]
}
fn name_is_unique(member: &Member) -> Outcome {
    member.with_names(|names, name| {
        let first = names.holders[shortened(name)][0];
        let other = &names.fields[&first];
        ensure!(
            first == member.entity().id || until_nul(other) != until_nul(name),
            "another entity has the same name"
        );
        ensure!(first == member.entity().id, "the name starts with the same 31 bytes as {}", quoted(other));
        Ok(())
    })
}

rule! {
    /// An entity says what its function is.
    ///
    /// A failing driver never sets `entity.function`, and programs cannot tell what the entity is for.
    has_function, Must, FUNCTIONS, each Member
}
fn has_function(member: &Member) -> Outcome {
    let actual = member.entity().function;
    member.judge(TopologyArray::ENTITIES, || match actual {
        function::UNKNOWN | function::V4L2_SUBDEV_UNKNOWN => {
            finding("the entity has no function").values("a function", function::ALL.name(actual)).stop()
        }
        _ if function::ALL.find(actual).is_none() => {
            skip(format!("function {actual:#x} is newer than this program"))
        }
        _ => Ok(()),
    })
}

rule! {
    /// An entity has at least the sink and source pads that its function calls for.
    ///
    /// A failing driver calls an entity with one input a multiplexer, or one without an output a bridge.
    pads_suit_function, Must, FUNCTIONS, each Member, at most Formal, follows ["topology.pad-has-direction"]
}
fn pads_suit_function(member: &Member) -> Outcome {
    use function::*;
    let entity = member.entity();
    let name = ALL.name(entity.function);
    let least = match entity.function {
        PROC_VIDEO_COMPOSER | VID_MUX => 2,
        PROC_VIDEO_PIXEL_FORMATTER
        | PROC_VIDEO_PIXEL_ENC_CONV
        | PROC_VIDEO_LUT
        | PROC_VIDEO_SCALER
        | PROC_VIDEO_STATISTICS
        | PROC_VIDEO_ENCODER
        | PROC_VIDEO_DECODER
        | VID_IF_BRIDGE => 1,
        _ => return skip_as(Reason::NotApplicable, format!("function {name} calls for no particular pads")),
    };
    let count = |flag| entity.pads.iter().filter(|&flags| flags & flag != 0).count();
    let (sinks, sources) = (count(pad_flag::SINK), count(pad_flag::SOURCE));
    member.judge(TopologyArray::PADS, || {
        if sinks >= least && sources >= 1 {
            return Ok(());
        }
        finding(format!("the entity has too few pads for its function, {name}"))
            .values(
                format_args!("at least {least} sink and 1 source"),
                format_args!("{sinks} sink and {sources} source"),
            )
            .stop()
    })
}

rule! {
    /// A pad is either a sink or a source.
    ///
    /// A failing driver sets neither flag, or both.
    pad_has_direction, Must, "media-types.rst, Media pad flags", each Member
}
fn pad_has_direction(member: &Member) -> Outcome {
    let entity = member.entity();
    require!(!entity.pads.is_empty(), because NotApplicable, "the entity has no pads");
    member.judge(TopologyArray::PADS, || {
        match (0..entity.pad_count()).find(|&pad| entity.is_sink(pad) == entity.is_source(pad)) {
            None => Ok(()),
            Some(pad) => finding(format!("pad {pad} has no single direction"))
                .values("SINK or SOURCE", pad_flag::ALL.flags(entity.pads[pad as usize]))
                .stop(),
        }
    })
}

/// Hands `check` each link that ends at the entity, with its description.
fn each_incoming(member: &Member, mut check: impl FnMut(&Link, &dyn Fn() -> String) -> Outcome) -> Outcome {
    require!(member.incoming().next().is_some(), because NotApplicable, "no link ends at the entity");
    member.judge(TopologyArray::LINKS, || {
        member.incoming().try_for_each(|link| check(link, &|| member.bench.device.describe_link(link)))
    })
}

rule! {
    /// A data link leads from a source pad to a sink pad.
    ///
    /// A failing driver swaps the two ends, or takes a pad's number from the wrong entity.
    link_has_direction, Must, "media-controller-model.rst, Media device model", each Member,
    follows ["topology.pad-has-direction"]
}
fn link_has_direction(member: &Member) -> Outcome {
    let entities = &member.bench.device.entities;
    each_incoming(member, |link, name| {
        ensure!(entities[link.source.entity].is_source(link.source.pad), "{} starts at no source", name());
        ensure!(entities[link.sink.entity].is_sink(link.sink.pad), "{} ends at no sink", name());
        Ok(())
    })
}

rule! {
    /// An immutable link is enabled, and is not dynamic.
    ///
    /// A failing driver passes `MEDIA_LNK_FL_IMMUTABLE` alone, and the link can never carry data.
    ///
    /// Inferred: The text says that an immutable link is always enabled and cannot change, while a dynamic one can.
    immutable_is_enabled, Must, LINK_FLAGS, each Member
}
fn immutable_is_enabled(member: &Member) -> Outcome {
    require!(member.incoming().any(Link::is_immutable), because NotApplicable, "no immutable link ends at the entity");
    each_incoming(member, |link, name| {
        if link.is_immutable() {
            let expected = link.flags & !link_flag::DYNAMIC | link_flag::ENABLED;
            let [expected, actual] = [expected, link.flags].map(|flags| link_flag::ALL.flags(flags));
            ensure_eq!(expected, actual, "the flags of {} contradict one another", name());
        }
        Ok(())
    })
}

rule! {
    /// At most one of the links that end at a sink pad is enabled.
    ///
    /// A failing driver creates the link from each of its sensors as enabled.
    one_enabled_link, Must, LINK_FLAGS, each Member
}
fn one_enabled_link(member: &Member) -> Outcome {
    let mut pads: Vec<_> = member.incoming().map(|link| link.sink.pad).collect();
    pads.sort_unstable();
    require!(pads.windows(2).any(|pair| pair[0] == pair[1]), because NotApplicable, "no pad has two links to choose from");
    let mut enabled = HashMap::new();
    each_incoming(member, |link, name| {
        match link.is_enabled().then(|| enabled.insert(link.sink.pad, name())) {
            Some(Some(first)) => finding(format!("{first} and {} are both enabled", name())).stop(),
            _ => Ok(()),
        }
    })
}

rule! {
    /// An entity that streams to or from memory is linked to the interface of its node.
    ///
    /// A failing driver registers the entity by hand, and programs cannot find its video node.
    has_interface, Should, PRACTICE, each Member
}
fn has_interface(member: &Member) -> Outcome {
    let entity = member.entity();
    let streams = [function::IO_V4L, function::IO_VBI, function::IO_SWRADIO].contains(&entity.function);
    require!(streams, because NotApplicable, "the entity needs no node");
    member.judge(TopologyArray::LINKS, || {
        ensure!(entity.interface.is_some(), "no interface is linked to the entity");
        Ok(())
    })
}

rule! {
    /// The device number in a V4L interface is that of a node of its kind.
    ///
    /// A failing driver has unregistered the node and kept the interface. A container that is given only some of
    /// the nodes fails too: nothing else is judged on a sub-device whose node is missing.
    ///
    /// Inferred: The text says that such an interface stands for a device node of that kind.
    node_exists, Must, "media-types.rst, Media interface types", each Member
}
fn node_exists(member: &Member) -> Outcome {
    let entity = member.entity();
    let (kind, name) = match entity.interface {
        Some(interface::V4L_SUBDEV) => (NodeKind::Subdev, "sub-device"),
        Some(interface::V4L_VIDEO..=interface::V4L_TOUCH) => (NodeKind::Video, "video"),
        _ => return skip_as(Reason::NotApplicable, "the entity has no V4L interface"),
    };
    member.judge(TopologyArray::INTERFACES, || {
        let exists = entity.node.as_ref().is_some_and(|node| node.kind == kind);
        ensure!(exists, "no {name} node in /dev has the device number of the entity's interface");
        Ok(())
    })
}
