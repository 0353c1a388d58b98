//! Generates a device's cases: every rule, at every site of its scope.

use std::collections::HashMap;
use std::rc::Rc;

use crate::case::{CaseId, Parts, Planned};
use crate::graph::Device;
use crate::rule::{Bench, Rule, Site, rules};

pub struct Case<'a> {
    pub rule: &'static Rule,
    pub site: &'a Site,
}

impl Case<'_> {
    pub fn id(&self, device: &Device) -> CaseId {
        CaseId::new(Parts {
            rule: &self.rule.id,
            device: &device.key,
            entity: self.site.entity.map_or("", |entity| &device.entities[entity].key),
            place: &self.site.place,
        })
    }

    pub fn planned(&self, device: &Device) -> Planned {
        Planned { id: self.id(device), entity: self.site.entity }
    }
}

/// The case of a watching rule on an entity, or on the device as a whole.
pub fn watching_case(rule: &'static Rule, device: &Device, entity: Option<usize>) -> Planned {
    Case { rule, site: &Site { entity, ..Site::default() } }.planned(device)
}

/// The sites of each scope.
pub struct Plan(HashMap<&'static str, Vec<Site>>);

impl Plan {
    pub fn new(bench: &Rc<Bench>, may_unbind: bool) -> Self {
        let mut sites = HashMap::new();
        for rule in rules().iter().filter(|rule| may_unbind || !rule.scope.unbinds) {
            sites.entry((rule.scope.name)()).or_insert_with(|| (rule.scope.sites)(bench));
        }
        Self(sites)
    }

    pub fn cases_of(&self, rule: &'static Rule) -> impl Iterator<Item = Case<'_>> {
        self.0.get((rule.scope.name)()).into_iter().flatten().map(move |site| Case { rule, site })
    }

    pub fn cases(&self) -> impl Iterator<Item = Case<'_>> {
        let of = |unbinds| {
            rules()
                .iter()
                .filter(move |rule| rule.scope.unbinds == unbinds)
                .flat_map(|rule| self.cases_of(rule))
        };
        // The cases at one place judge the same trials, and what those do to the kernel may call for a reboot.
        let mut last = Vec::from_iter(of(true));
        last.sort_by_key(|case| (case.site.detail, case.site.table));
        of(false).chain(last)
    }
}
