//! Generates a device's cases: every rule, at every site of its scope.

use std::collections::HashMap;
use std::rc::Rc;

use crate::graph::Device;
use crate::rule::{Bench, Rule, Site, rules};

pub struct Case<'a> {
    pub rule: &'static Rule,
    pub site: &'a Site,
}

impl Case<'_> {
    pub fn id(&self, device: &Device) -> String {
        id(&self.rule.id, device, self.site)
    }
}

pub fn id(rule: &str, device: &Device, site: &Site) -> String {
    let entity = site.entity.map_or("", |entity| &device.entities[entity].key);
    let mut id = String::with_capacity(rule.len() + device.key.len() + entity.len() + site.place.len() + 3);
    id.push_str(rule);
    for part in [&device.key, entity, &site.place].into_iter().filter(|part| !part.is_empty()) {
        id.push(':');
        id.push_str(part);
    }
    id
}

/// The sites of each scope.
pub struct Plan(HashMap<&'static str, Vec<Site>>);

impl Plan {
    pub fn new(bench: &Rc<Bench>) -> Self {
        let mut sites = HashMap::new();
        for rule in rules() {
            sites.entry((rule.scope.name)()).or_insert_with(|| (rule.scope.sites)(bench));
        }
        Self(sites)
    }

    pub fn cases_of(&self, rule: &'static Rule) -> impl Iterator<Item = Case<'_>> {
        self.0.get((rule.scope.name)()).into_iter().flatten().map(move |site| Case { rule, site })
    }

    pub fn cases(&self) -> impl Iterator<Item = Case<'_>> {
        rules().iter().flat_map(|rule| self.cases_of(rule))
    }
}
