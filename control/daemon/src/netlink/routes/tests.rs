use super::*;

const MESH: u32 = 3;
const WAN: u32 = 4;

fn message(prefix: &str, interface: u32) -> RouteMessage {
    let prefix: ipnet::Ipv4Net = prefix.parse().unwrap();
    let mut message = RouteMessage::default();
    message.header.address_family = AddressFamily::Inet;
    message.header.kind = RouteType::Unicast;
    message.header.table = RouteHeader::RT_TABLE_MAIN;
    message.header.destination_prefix_length = prefix.prefix_len();
    message.attributes = vec![
        RouteAttribute::Destination(RouteAddress::Inet(prefix.addr())),
        RouteAttribute::Oif(interface),
    ];
    message
}

fn apply(routes: &mut Routes, verb: Verb, message: &RouteMessage) -> Effect {
    routes.apply(verb, message, &[MESH].into())
}

fn host(number: usize) -> RouteMessage {
    message(&format!("{}/32", Ipv4Addr::from(number as u32)), MESH)
}

#[test]
fn changes_give_what_a_dump_would() {
    let (mut followed, mut kernel) = (Routes::default(), BTreeMap::new());
    let mut seed = 1_u32;
    for _ in 0..2000 {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let [network, metric, choice, _] = seed.to_be_bytes().map(|byte| u32::from(byte % 4));
        let mut new = message(&format!("10.{network}.0.0/16"), MESH + choice % 2);
        new.attributes.push(RouteAttribute::Priority(metric));
        if choice == 2 {
            new.header.kind = RouteType::Unreachable;
        }
        let (verb, told) = match kernel.remove(&(network, metric)) {
            Some(old) if choice == 3 => (Verb::Deleted, old),
            Some(_) => (Verb::Replaced, new),
            None => (Verb::Added, new),
        };
        assert_ne!(apply(&mut followed, verb, &told), Effect::Stale);
        if verb != Verb::Deleted {
            kernel.insert((network, metric), told);
        }
        let mut dumped = Routes::default();
        for route in kernel.values() {
            apply(&mut dumped, Verb::Listed, route);
        }
        assert_eq!(followed.list(), dumped.list());
    }
}

#[test]
fn routes_that_share_a_key_are_all_listed_and_a_change_to_them_needs_a_dump() {
    let mut routes = Routes::default();
    let [first, second] = [WAN, MESH].map(|interface| message("0.0.0.0/0", interface));
    assert_eq!(apply(&mut routes, Verb::Added, &first), Effect::Changed);
    assert_eq!(apply(&mut routes, Verb::Added, &second), Effect::Stale);
    apply(&mut routes, Verb::Listed, &second);
    let on_mesh: Vec<_> = routes
        .list()
        .iter()
        .map(|each| each.route.on_mesh)
        .collect();
    assert_eq!(on_mesh, [false, true]);
    assert_eq!(apply(&mut routes, Verb::Deleted, &first), Effect::Stale);
}

#[test]
fn a_full_table_still_takes_a_default_route_and_fills_up_again() {
    let mut routes = Routes::default();
    for number in 0..MAX_ROUTES {
        apply(&mut routes, Verb::Listed, &host(number));
    }
    let (extra, default) = (host(MAX_ROUTES), message("0.0.0.0/0", MESH));
    assert_eq!(apply(&mut routes, Verb::Added, &extra), Effect::None);
    assert_eq!(apply(&mut routes, Verb::Added, &default), Effect::Changed);
    assert_eq!(routes.list().len(), MAX_ROUTES + 1);
    let mut delete = |number| apply(&mut routes, Verb::Deleted, &host(number));
    assert!((0..MAX_ROUTES / 2).all(|number| delete(number) == Effect::Changed));
    assert_eq!(delete(MAX_ROUTES / 2), Effect::Stale);
}
