//! The routing tables that a sub-device's cases run under.

use crate::device::{At, Handle, Which};
use crate::graph::Entity;
use crate::uapi::subdev::Route;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    /// Its name in case ids. Empty for the driver's default.
    pub name: &'static str,
    /// As the driver returned them. `None` if the sub-device has no routing.
    pub routes: Option<Vec<Route>>,
}

/// The default table first, then others that the driver accepts. `handle` is fresh, and only TRY is used.
pub fn generate(handle: &Handle, entity: &Entity) -> Vec<Table> {
    let default = handle.routes(Which::Try).ok();
    let mut tables = vec![Table { name: "", routes: default.clone() }];
    let Some(first) = default.and_then(|routes| routes.first().copied()) else { return tables };
    let second = |at: At| At { stream: 1, ..at };
    let sources = (0..entity.pad_count()).filter(|&pad| entity.is_source(pad) && pad != first.source_pad);
    let two_streams =
        std::iter::once(second(first.source())).chain(sources.map(At::pad)).find_map(|source| {
            let routes =
                handle.set_routes(Which::Try, &[first, Route::new(second(first.sink()), source)]).ok()?;
            tables.iter().all(|table| table.routes.as_ref() != Some(&routes)).then_some(routes)
        });
    tables.extend(two_streams.map(|routes| Table { name: "two-streams", routes: Some(routes) }));
    tables
}
