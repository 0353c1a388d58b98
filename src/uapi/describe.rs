//! The macros that declare the interface, and the descriptions that they leave behind.

use bytemuck::{Pod, Zeroable};

/// The layout of a C type.
#[derive(Debug)]
pub enum Type {
    Int {
        size: usize,
        signed: bool,
    },
    PointerGap,
    /// An address, in a C pointer or in a `__u64`.
    Address {
        size: usize,
        #[cfg_attr(not(test), allow(dead_code, reason = "for the test against the headers"))]
        is_pointer: bool,
    },
    Array {
        element: &'static Type,
        length: usize,
    },
    Struct {
        name: &'static str,
        size: usize,
        fields: &'static [Field],
    },
}

/// A member of a struct.
#[derive(Debug)]
pub struct Field {
    /// The path to the member in C. Names that start with `_` are padding, which C does not name.
    pub name: &'static str,
    pub offset: usize,
    pub layout: &'static Type,
}

impl Type {
    pub const fn size(&self) -> usize {
        match *self {
            Self::Int { size, .. } | Self::Address { size, .. } | Self::Struct { size, .. } => size,
            Self::Array { element, length } => element.size() * length,
            Self::PointerGap => size_of::<PointerGap>(),
        }
    }

    /// The members that C names. Empty unless this is a struct.
    pub fn fields(&self) -> impl Iterator<Item = &'static Field> + use<> {
        let fields = match *self {
            Self::Struct { fields, .. } => fields,
            _ => &[],
        };
        fields.iter().filter(|field| !field.name.starts_with('_'))
    }
}

/// A type that crosses the ioctl boundary.
pub trait Abi: Pod {
    const TYPE: &'static Type;
}

macro_rules! integers {
    ($($int:ty)*) => {$(
        impl Abi for $int {
            const TYPE: &'static Type = &Type::Int { size: size_of::<$int>(), signed: <$int>::MIN != 0 };
        }
    )*};
}
integers!(u8 u16 u32 u64 i32 i64);

impl<T: Abi, const N: usize> Abi for [T; N] {
    const TYPE: &'static Type = &Type::Array { element: T::TYPE, length: N };
}

/// A C pointer. It stays null here; the backend fills it in for the length of a call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Pointer(pub usize);

impl Abi for Pointer {
    const TYPE: &'static Type = &Type::Address { size: size_of::<usize>(), is_pointer: true };
}

/// An address held in a `__u64`, filled in as a [`Pointer`] is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Address(pub u64);

impl Abi for Address {
    const TYPE: &'static Type = &Type::Address { size: 8, is_pointer: false };
}

/// A 64-bit member of a packed struct.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Packed64(pub [u8; 8]);

impl Packed64 {
    pub fn new(value: i64) -> Self {
        Self(value.to_ne_bytes())
    }

    pub fn get(self) -> i64 {
        i64::from_ne_bytes(self.0)
    }
}

impl Abi for Packed64 {
    const TYPE: &'static Type = i64::TYPE;
}

/// Padding that exists only where pointers have 64 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct PointerGap([u8; size_of::<usize>() - 4]);

impl Abi for PointerGap {
    const TYPE: &'static Type = &Type::PointerGap;
}

#[cfg(test)]
pub struct Registered(pub &'static Type);
#[cfg(test)]
inventory::collect!(Registered);

/// Declares structs: `Name = "c_name" { member: Type, member = "c.path": Type }`.
macro_rules! structs {
    (@name $field:ident) => { stringify!($field) };
    (@name $field:ident $c_field:literal) => { $c_field };
    ($(
        $(#[$meta:meta])*
        $name:ident = $c_name:literal {
            $($(#[$field_meta:meta])* $field:ident $(= $c_field:literal)?: $layout:ty),* $(,)?
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $layout),*
        }

        impl Default for $name {
            fn default() -> Self {
                bytemuck::Zeroable::zeroed()
            }
        }

        impl $crate::uapi::describe::Abi for $name {
            const TYPE: &'static $crate::uapi::describe::Type = &$crate::uapi::describe::Type::Struct {
                name: $c_name,
                size: size_of::<$name>(),
                fields: &[$($crate::uapi::describe::Field {
                    name: structs!(@name $field $($c_field)?),
                    offset: std::mem::offset_of!($name, $field),
                    layout: <$layout as $crate::uapi::describe::Abi>::TYPE,
                }),*],
            };
        }

        #[cfg(test)]
        inventory::submit!($crate::uapi::describe::Registered(<$name as $crate::uapi::describe::Abi>::TYPE));
    )*};
}

/// Constants whose C names share a prefix.
#[derive(Debug)]
pub struct Constants {
    pub prefix: &'static str,
    pub entries: &'static [(&'static str, u64)],
}
#[cfg(test)]
inventory::collect!(Constants);

impl Constants {
    /// The name of `value` without the prefix, if it has one.
    pub fn find(&self, value: impl Into<u64>) -> Option<&'static str> {
        let value = value.into();
        self.entries.iter().find(|entry| entry.1 == value).map(|entry| entry.0)
    }

    /// The name of `value`, or its number in hexadecimal.
    pub fn name(&self, value: impl Into<u64>) -> String {
        let value = value.into();
        self.find(value).map_or_else(|| format!("{value:#x}"), str::to_owned)
    }

    /// The value that `name` stands for, in any case.
    pub fn value(&self, name: &str) -> Option<u32> {
        let entry = self.entries.iter().find(|entry| entry.0.eq_ignore_ascii_case(name))?;
        entry.1.try_into().ok()
    }

    /// The flags set in `value`, joined by `|`.
    pub fn flags(&self, value: impl Into<u64>) -> String {
        let mut rest = value.into();
        let mut names = Vec::new();
        for &(name, bit) in self.entries {
            if bit.is_power_of_two() && rest & bit != 0 {
                names.push(name.to_owned());
                rest &= !bit;
            }
        }
        match (rest, names.is_empty()) {
            (0, true) => return "0".to_owned(),
            (0, false) => {}
            _ => names.push(format!("{rest:#x}")),
        }
        names.join("|")
    }
}

/// Declares constants, with their table as `ALL`: `module: type = "C_PREFIX_" { NAME = value }`.
macro_rules! constants {
    ($(
        $(#[$meta:meta])*
        $module:ident: $int:ty = $prefix:literal { $($name:ident = $value:expr),* $(,)? }
    )*) => {$(
        $(#[$meta])*
        pub mod $module {
            $(pub const $name: $int = $value;)*

            #[allow(dead_code, reason = "every group has its table, for the test against the headers")]
            pub const ALL: $crate::uapi::describe::Constants = $crate::uapi::describe::Constants {
                prefix: $prefix,
                entries: &[$((stringify!($name), $name as u64)),*],
            };
            #[cfg(test)]
            inventory::submit!(ALL);
        }
    )*};
}
