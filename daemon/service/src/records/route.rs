//! A route's row.

use bursar_shared::{
    Code, Error, Result,
    api::RouteInfo,
    names::{Name, Namespace},
};
use bursar_store::{Json, Stored, record};

use crate::state::Call;

record! {
    pub struct Route in "routes", named by 2, authority: true {
        pub namespace: Namespace,
        pub name: Name,
        pub definition: Json<RouteInfo>,
    }
}

pub const ROUTE_BY_NAME: &str = "WHERE namespace = ? AND name = ?";

impl Route {
    pub fn look_up(call: &Call, name: &Name) -> Result<Stored<Self>> {
        call.db.look_up(ROUTE_BY_NAME, &[&call.namespace, name])
    }

    pub fn named(call: &Call, name: &Name) -> Result<RouteInfo> {
        let found: Option<Self> = call.db.find(ROUTE_BY_NAME, &[&call.namespace, name])?;
        found.map(|route| route.definition.0).ok_or_else(|| no_such_route(name))
    }
}

pub fn no_such_route(name: &Name) -> Error {
    Code::NotFound
        .error(format!("there is no route {name}"))
        .hint("`bursar route list` shows those that there are")
}
