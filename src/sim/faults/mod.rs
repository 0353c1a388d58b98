//! Driver bugs that `--fault` switches on, in one file for each suite. docs/simulator.md says how to add one.

use super::hook::{Faults, Hook};

/// Declares faults. A hook's path is that of its method's file below `src/sim`, and then the method's name.
///
/// ```text
/// /// The description.
/// "name" on "board" breaks "rule":
/// driver::format::adjust => |driver, request, correct| correct(driver, request);
/// ```
macro_rules! faults {
    (@rule) => { None };
    (@rule $rule:literal) => { Some($rule) };
    ($(
        $(#[doc = $description:literal])+
        $name:literal on $board:literal $(breaks $rule:literal)?: $($($method:ident)::+ => $hook:expr),+;
    )*) => {$(
        inventory::submit!(super::FaultInfo {
            name: $name,
            description: concat!($($description),+).trim_ascii(),
            board: $board,
            rule: faults!(@rule $($rule)?),
            hooks: &[$(&crate::sim::$($method)::+ { hook: $hook }),+],
        });
    )*};
}

mod bounds;
mod controls;
mod crashes;
mod enumeration;
mod events;
mod formats;
mod intervals;
mod isolation;
mod keep_config;
mod kernel;
mod node;
mod propagation;
mod routing;
mod sensor;
mod sequences;
mod streamon;
mod timings;
mod topology;

pub struct FaultInfo {
    pub name: &'static str,
    pub description: &'static str,
    /// A built-in board on which it shows.
    pub board: &'static str,
    /// The rule that must complain there. `None` if it takes the driver down instead.
    pub rule: Option<&'static str>,
    hooks: &'static [Hook],
}

inventory::collect!(FaultInfo);

/// Every fault, sorted by name.
pub fn faults() -> impl Iterator<Item = &'static FaultInfo> {
    let mut all: Vec<_> = inventory::iter::<FaultInfo>.into_iter().collect();
    all.sort_unstable_by_key(|fault| fault.name);
    all.into_iter()
}

pub fn names() -> Vec<&'static str> {
    faults().map(|fault| fault.name).collect()
}

/// Switches faults on, each once and in an order of their own. Fails with the first name that no fault has.
pub fn named(names: &[String]) -> Result<Faults, String> {
    let chosen: Vec<_> = faults().filter(|fault| names.iter().any(|name| name == fault.name)).collect();
    match names.iter().find(|name| chosen.iter().all(|fault| fault.name != *name)) {
        Some(unknown) => Err(unknown.clone()),
        None => Ok(Faults::new(chosen.iter().flat_map(|fault| fault.hooks).copied().collect())),
    }
}
