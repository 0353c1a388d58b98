//! What a report says about the run itself: kernel, selection and topology.

use super::options::Settings;
use super::{Options, places, spare, symptoms};
use crate::device::host::Identity;
use crate::device::seam::Node;
use crate::graph::{Chosen, Entity};
use crate::report::model::{self, CaseResult, Report, SCHEMA};
use crate::rule::digest::{Digest, Ending};
use crate::uapi::media::{function, pad_flag};

/// A report that has no results yet.
pub fn blank_report(options: &Options, chosen: &[Chosen]) -> Report {
    let settings = &options.settings;
    let narrowed = !options.media.is_empty() || !options.subdev.is_empty();
    Report {
        schema: SCHEMA,
        version: env!("CARGO_PKG_VERSION").to_owned(),
        kernel: kernel(options),
        seed: settings.seed,
        selection: model::Selection {
            filter: settings.filter.clone(),
            places: chosen.iter().filter(|_| narrowed).flat_map(places).collect(),
            try_only: settings.try_only,
            risky: settings.risky,
            unbind: settings.unbind,
            steps: settings.steps,
            soak: settings.soak,
        },
        symptoms_under: settings.conditions(),
        complete: false,
        devices: chosen.iter().map(|chosen| device(settings, chosen)).collect(),
        notes: chosen.iter().flat_map(|chosen| spare::notes(settings, chosen)).collect(),
        results: Vec::new(),
        unrestored: Default::default(),
        filtered_out: 0,
        rules: super::rule_ids(),
    }
}

/// Adds what can be said only once all results are in.
pub fn rounded_off(mut report: Report) -> Report {
    symptoms::settle_impacts(&mut report.results);
    places::resolve(&mut report.results);
    report.notes.extend(digests(&report.results));
    report
}

/// The lines in which suites sum up their verdicts.
fn digests(results: &[CaseResult]) -> Vec<String> {
    let mut lines = Vec::new();
    for digest in inventory::iter::<Digest> {
        let mut entities: Vec<(&CaseResult, Vec<Ending<'_>>)> = Vec::new();
        for result in results.iter().filter(|result| (digest.covers)(&result.rule)) {
            let ending = Ending { rule: &result.rule, verdict: result.verdict, reason: result.reason };
            let is_same =
                |first: &CaseResult| (&first.device, &first.entity) == (&result.device, &result.entity);
            match entities.iter_mut().find(|(first, _)| is_same(first)) {
                Some((_, endings)) => endings.push(ending),
                None => entities.push((result, vec![ending])),
            }
        }
        let named =
            entities.into_iter().map(|(first, all)| (first.entity.as_deref().unwrap_or_default(), all));
        lines.extend((digest.lines)(&Vec::from_iter(named)));
    }
    lines
}

fn kernel(options: &Options) -> model::Kernel {
    let source = &options.settings.source;
    let Identity { release, machine } = source.host().identity();
    model::Kernel { release, machine, board: source.sim.clone(), faults: source.fault.clone() }
}

fn places(Chosen { device, entities, .. }: &Chosen) -> Vec<String> {
    match entities {
        None => vec![device.key.clone()],
        Some(entities) => {
            entities.iter().map(|&i| format!("{}:{}", device.key, device.entities[i].key)).collect()
        }
    }
}

fn path(node: &Option<Node>) -> Option<String> {
    node.as_ref().map(|node| node.path.display().to_string())
}

fn device(settings: &Settings, chosen: &Chosen) -> model::Device {
    let device = &chosen.device;
    let entity = |(index, each)| entity(each, spare::entity(settings, chosen, index).is_some());
    let link = |link: &crate::graph::Link| model::Link {
        source: device.entities[link.source.entity].key.clone(),
        source_pad: link.source.pad,
        sink: device.entities[link.sink.entity].key.clone(),
        sink_pad: link.sink.pad,
        enabled: link.is_enabled(),
        immutable: link.is_immutable(),
    };
    model::Device {
        key: device.key.clone(),
        node: path(&device.node),
        driver: device.driver.clone(),
        model: device.model.clone(),
        bus_info: device.bus_info.clone(),
        entities: device.entities.iter().enumerate().map(entity).collect(),
        links: device.links.iter().map(link).collect(),
        left_alone: spare::device(settings, chosen),
    }
}

fn entity(entity: &Entity, left_alone: bool) -> model::Entity {
    model::Entity {
        key: entity.key.clone(),
        name: entity.name.clone(),
        function: function::ALL.name(entity.function),
        node: path(&entity.node),
        is_subdev: entity.is_subdev(),
        driver: entity.node.as_ref().and_then(|node| node.driver.clone()),
        pads: entity.pads.iter().map(|&flags| pad_flag::ALL.flags(flags)).collect(),
        left_alone,
    }
}
