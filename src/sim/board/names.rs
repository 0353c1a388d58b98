//! Values that a board file spells out as text.

use serde::Deserialize;

use crate::media_ctl::Cursor;
use crate::uapi::bus_code::code;
use crate::uapi::describe::Constants;
use crate::uapi::media::{function, link_flag};
use crate::uapi::subdev::{Route, field, route_flag};

/// The constant called `name`, or a number such as `0x9001`.
fn value(constants: &Constants, name: &str) -> Result<u32, String> {
    let number = || u32::from_str_radix(name.strip_prefix("0x")?, 16).ok();
    constants.value(name).or_else(number).ok_or_else(|| format!("there is no {}{name}", constants.prefix))
}

macro_rules! named {
    ($($name:ident: $constants:expr),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(pub u32);

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(name: String) -> Result<Self, String> {
                value(&$constants, &name).map(Self)
            }
        }
    )*};
}
named!(Code: code::ALL, Field: field::ALL, Function: function::ALL, LinkFlag: link_flag::ALL);

/// A route such as `0/0 -> 1/0 [ACTIVE,IMMUTABLE]`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct RouteText(pub Route);

impl TryFrom<String> for RouteText {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let route = parse_route(&text.replace(' ', ""));
        route
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a route like \"0/0 -> 1/0 [ACTIVE,IMMUTABLE]\""))
    }
}

fn parse_route(text: &str) -> Option<Route> {
    let mut at = Cursor::new(text);
    let route = at.route()?.with_flags(at.flag_names(|name| route_flag::ALL.value(name))?);
    at.end().map(|()| route)
}
