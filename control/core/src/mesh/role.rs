//! Tells whether this node is a gateway.

use std::{collections::BTreeMap, net::IpAddr};

use meshpace_common::packet::Address;

use crate::platform::View;

/// Whether traffic for the outside leaves the paced interface's mesh at this node.
pub(crate) fn is_gateway(view: &View) -> bool {
    if let Some(batman) = &view.batman {
        let mut gateways = batman.others.iter().filter(|node| node.gateway).peekable();
        // A node's own uplink says nothing here: it may carry only a tunnel, and that may be down.
        if batman.gateway || gateways.peek().is_some() {
            return batman.gateway || gateways.any(|node| !node.is_by_air());
        }
    }
    let mut defaults = BTreeMap::new();
    for route in view.routes.iter().filter(|route| route.is_default()) {
        defaults.entry(route.prefix).or_insert(route.on_mesh);
    }
    if defaults.is_empty() {
        // The outside is then the rest of a larger mesh.
        return view.has_tunnel;
    }
    // Beside a default route on the mesh, one that leaves elsewhere is a tunnel through the mesh.
    defaults.values().all(|on_mesh| !on_mesh)
}

/// Refuses a coordinator address that the mesh's nodes could not send to.
pub(crate) fn check_coordinator(address: Option<IpAddr>) -> Result<(), String> {
    let unroutable =
        |a: &IpAddr| a.is_unspecified() || a.is_loopback() || Address::from(*a).is_link_scoped();
    address.filter(unroutable).map_or(Ok(()), |address| {
        Err(format!(
            "coordinator is {address}, which no route leads to: use a free address in the subnet that joins the gateways"
        ))
    })
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::{
        platform::{Batman, Originator, Route},
        units::Mac,
    };

    fn view(routes: &[(&str, bool)]) -> View {
        let route = |&(prefix, on_mesh): &(&str, bool)| Route {
            prefix: prefix.parse().unwrap(),
            next_hop: None,
            on_mesh,
        };
        View {
            routes: routes.iter().map(route).collect(),
            ..View::default()
        }
    }

    #[test]
    fn the_preferred_default_routes_decide() {
        let cases: [(&[_], _); 8] = [
            (&[], false),
            (&[("192.168.1.0/24", false)], false),
            (&[("0.0.0.0/0", false)], true),
            (&[("2000::/3", false)], true),
            (&[("0.0.0.0/0", false), ("0.0.0.0/0", true)], true),
            (&[("0.0.0.0/0", true), ("0.0.0.0/0", false)], false),
            (&[("0.0.0.0/0", true), ("0.0.0.0/1", false)], false),
            (&[("0.0.0.0/0", true), ("::/0", false)], false),
        ];
        for (routes, expected) in cases {
            assert_eq!(is_gateway(&view(routes)), expected, "{routes:?}");
        }
    }

    #[test]
    fn batman_advs_gateways_outrank_the_routes() {
        let detect = |gateway, server_through: Option<Option<Mac>>, routes| {
            let server = server_through.map(|next_hop| Originator {
                gateway: true,
                next_hop,
                ..Originator::default()
            });
            let batman = Some(Batman {
                gateway,
                others: server.into_iter().collect(),
                ..Batman::default()
            });
            is_gateway(&View {
                batman,
                ..view(routes)
            })
        };
        let (uplink, by_radio) = (&[("0.0.0.0/0", false)][..], Some(Some(Mac::default())));
        assert!(detect(true, by_radio, &[]));
        assert!(detect(false, Some(None), &[]), "a tunnel to the server");
        assert!(!detect(false, by_radio, uplink), "that tunnel is down");
        assert!(detect(false, None, uplink));
        assert!(!detect(false, None, &[]));
    }

    #[test]
    fn a_server_that_is_reached_by_the_other_radio_makes_no_gateway() {
        let server = Originator {
            gateway: true,
            by_other_radio: true,
            ..Originator::default()
        };
        let batman = Some(Batman {
            others: vec![server],
            ..Batman::default()
        });
        assert!(!is_gateway(&View {
            batman,
            ..view(&[("0.0.0.0/0", false)])
        }));
    }

    #[test]
    fn a_tunnel_makes_a_gateway_only_where_no_default_route_decides() {
        let with_tunnel = |routes| View {
            has_tunnel: true,
            ..view(routes)
        };
        assert!(is_gateway(&with_tunnel(&[])));
        assert!(!is_gateway(&with_tunnel(&[("0.0.0.0/0", true)])));
    }
}
