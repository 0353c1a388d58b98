//! Driver bugs that `--fault` switches on, in one file for each suite.
//!
//! A fault is one line in such a file, and a `faults.has(&suite::NAME)` at the place of the bug.

/// Declares faults: `CONSTANT = "name" on "board" breaks "rule": "description";`.
macro_rules! faults {
    (@rule) => { None };
    (@rule $rule:literal) => { Some($rule) };
    ($($constant:ident = $name:literal on $board:literal $(breaks $rule:literal)?: $description:literal;)*) => {$(
        #[doc = $description]
        pub static $constant: super::FaultInfo = super::FaultInfo {
            name: $name,
            description: $description,
            board: $board,
            rule: faults!(@rule $($rule)?),
        };
        inventory::submit!(super::Registered(&$constant));
    )*};
}

pub mod bounds;
pub mod controls;
pub mod crashes;
pub mod enumeration;
pub mod events;
pub mod formats;
pub mod intervals;
pub mod isolation;
pub mod keep_config;
pub mod kernel;
pub mod node;
pub mod propagation;
pub mod routing;
pub mod sensor;
pub mod streamon;
pub mod timings;
pub mod topology;

#[derive(Debug)]
pub struct FaultInfo {
    pub name: &'static str,
    pub description: &'static str,
    /// A built-in board on which it shows.
    pub board: &'static str,
    /// The rule that must complain there. `None` if it takes the driver down instead.
    pub rule: Option<&'static str>,
}

struct Registered(&'static FaultInfo);
inventory::collect!(Registered);

/// Every fault, sorted by name.
pub fn faults() -> impl Iterator<Item = &'static FaultInfo> {
    let mut all: Vec<_> = inventory::iter::<Registered>.into_iter().map(|registered| registered.0).collect();
    all.sort_unstable_by_key(|fault| fault.name);
    all.into_iter()
}

pub fn names() -> Vec<&'static str> {
    faults().map(|fault| fault.name).collect()
}

/// The faults that are switched on.
#[derive(Clone)]
pub struct Faults(Vec<&'static FaultInfo>);

impl Faults {
    /// Fails with the first name that no fault has.
    pub fn named(names: &[String]) -> Result<Self, String> {
        let find = |name: &String| faults().find(|fault| fault.name == name).ok_or_else(|| name.clone());
        names.iter().map(find).collect::<Result<_, _>>().map(Self)
    }

    pub fn has(&self, fault: &FaultInfo) -> bool {
        self.0.iter().any(|&on| std::ptr::eq(on, fault))
    }
}
