use super::*;

fn device(index: u32, kind: Option<InfoKind>, parent: Option<u32>, master: Option<u32>) -> Device {
    Device {
        index,
        kind,
        parent,
        master,
    }
}

#[test]
fn vlans_batman_advs_bridge_and_its_other_radios_are_on_the_mesh_and_other_ports_are_not() {
    let devices = [
        device(1, None, None, None),
        device(2, Some(InfoKind::Vlan), Some(1), Some(4)),
        device(3, Some(InfoKind::Vlan), Some(1), None),
        device(4, Some(InfoKind::BatAdv), None, Some(5)),
        device(5, Some(InfoKind::Bridge), None, None),
        device(6, Some(InfoKind::MacVlan), Some(5), None),
        device(7, Some(InfoKind::Veth), Some(1), Some(5)),
        device(8, Some(InfoKind::Vlan), Some(7), Some(4)),
        // A second mesh radio, and an access point.
        device(9, None, None, None),
        device(10, Some(InfoKind::Vlan), Some(9), Some(4)),
        device(11, None, None, Some(5)),
    ];
    let expected = Stack {
        front: 1,
        is_bridged: false,
        link: [1, 2, 3].into(),
        batman: Some(4),
        other_radios: [9, 10].into(),
        mesh: (1..=6).chain([9, 10]).collect(),
        radios: vec![1, 9, 11],
        newest: 11,
        macvlans: [6].into(),
        tunnels: [].into(),
    };
    assert_eq!(Stack::new(1, &[1, 9, 11], &devices), expected);
}

#[test]
fn a_radio_that_is_a_port_speaks_through_its_bridge() {
    let devices = [
        device(1, None, None, Some(2)),
        device(2, Some(InfoKind::Bridge), None, None),
        device(3, None, None, Some(2)),
    ];
    let stack = Stack::new(1, &[1], &devices);
    assert_eq!((stack.front, stack.mesh), (2, [1, 2].into()));
}
