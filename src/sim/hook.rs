//! How faults reach the correct code without standing in it.
//!
//! To a reader of the driver, `hookable!(impl Driver { ... })` is just the `impl`. It also lets a fault wrap each
//! method: the fault's *hook* is called in the method's place, with the method's arguments and the method itself.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::controls::Controls;
use super::driver::{Driver, ops::Ops};
use super::kernel::Kernel;
use super::media::MediaFile;
use super::node::OpenFile;
use super::subdev::Core;
use super::{Simulator, video::VideoFile};

/// Defines the methods of an `impl`, and for each a struct of the same name that holds a hook for it.
///
/// A method takes `&self` or `&mut self` and plainly named arguments, is not generic, and returns no reference.
/// The `impl` needs a doc comment, because rustfmt leaves it alone otherwise.
macro_rules! hookable {
    ($(#[doc = $_about:literal])+ impl $type:ty {
        $($(#[$doc:meta])* $vis:vis fn $name:ident $parameters:tt $(-> $answer:ty)? $body:block)*
    }) => {
        $(hookable!(@receiver $parameters $type, [$(#[$doc])* $vis] $name [$(-> $answer)?] $body);)*
    };
    (@receiver (&mut $this:ident $($parameters:tt)*) $($rest:tt)*) => {
        hookable!(@method [mut] $this ($($parameters)*) $($rest)*);
    };
    (@receiver (&$this:ident $($parameters:tt)*) $($rest:tt)*) => {
        hookable!(@method [] $this ($($parameters)*) $($rest)*);
    };
    (@method [$($mut:tt)?] $this:ident ($(, $argument:ident: $kind:ty)* $(,)?)
        $type:ty, [$($head:tt)*] $name:ident [$($answer:tt)*] $body:block
    ) => {
        #[allow(non_camel_case_types, clippy::type_complexity)]
        pub struct $name {
            pub hook: fn(
                &$($mut)? $type,
                $($kind,)*
                &dyn Fn(&$($mut)? $type, $($kind),*) $($answer)*,
            ) $($answer)*,
        }

        impl $type {
            $($head)* fn $name(&$($mut)? $this, $($argument: $kind),*) $($answer)* {
                // The body says `self`, so it has to stay a method.
                trait Correct {
                    fn correct(&$($mut)? $this, $($argument: $kind),*) $($answer)*;
                }
                impl Correct for $type {
                    fn correct(&$($mut)? $this, $($argument: $kind),*) $($answer)* $body
                }
                fn call_hooks(this: &$($mut)? $type, $($argument: $kind,)* first: usize) $($answer)* {
                    match $crate::sim::hook::Faulty::faults(this).find::<$name>(first) {
                        Some((index, found)) => (found.hook)(this, $($argument,)* &|this, $($argument),*| {
                            call_hooks(this, $($argument,)* index + 1)
                        }),
                        None => this.correct($($argument),*),
                    }
                }
                call_hooks($this, $($argument,)* 0)
            }
        }
    };
}

/// One of the structs that `hookable!` defines.
pub type Hook = &'static (dyn Any + Sync);

type Notes = HashMap<(&'static str, usize), Box<dyn Any + Send>>;

/// The hooks of the faults that are switched on, and what they remember between calls.
pub struct Faults {
    hooks: Vec<Hook>,
    notes: Mutex<Notes>,
}

impl Faults {
    /// Of two hooks for one method, the earlier wraps the later.
    pub fn new(hooks: Vec<Hook>) -> Self {
        Self { hooks, notes: Mutex::default() }
    }

    /// The same faults, with notes of their own.
    pub fn fork(&self) -> Self {
        Self::new(self.hooks.clone())
    }

    /// The next hook for one method, from index `first` on.
    pub fn find<T: Any>(&self, first: usize) -> Option<(usize, &'static T)> {
        (first..self.hooks.len())
            .find_map(|index| Some((index, (self.hooks[index] as &dyn Any).downcast_ref()?)))
    }

    /// Keeps state that only a faulty driver has. `owner` tells entities, handles or the like apart.
    pub fn note<T: Any + Send>(&self, what: &'static str, owner: usize, value: T) {
        self.notes().insert((what, owner), Box::new(value));
    }

    pub fn recall<T: Any + Clone>(&self, what: &'static str, owner: usize) -> Option<T> {
        let notes = self.notes();
        Some(notes.get(&(what, owner))?.downcast_ref::<T>().expect("a note has one type").clone())
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A type whose methods can be hookable.
pub trait Faulty {
    fn faults(&self) -> &Faults;
}

macro_rules! faulty {
    ($($type:ty: $($field:tt).+,)*) => {$(
        impl Faulty for $type {
            fn faults(&self) -> &Faults {
                &self$(.$field)+
            }
        }
    )*};
}

faulty! {
    Controls: faults,
    Core<'_>: ops.faults,
    Driver<'_>: faults,
    Kernel: faults,
    MediaFile: 0 .faults,
    OpenFile: kernel.faults,
    Ops<'_>: faults,
    Simulator: 0 .faults,
    VideoFile: kernel.faults,
}
