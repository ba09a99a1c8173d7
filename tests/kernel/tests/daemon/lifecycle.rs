//! Starting, stopping, and interfaces that come and go.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use meshpace_kernel_tests::{
    node::{Node, outside, pause, within},
    stream::{LIMIT_KBIT, LIMITED, OFFERED_KBIT, Stream},
};
use rustix::process::Signal;

#[test]
#[ignore = "needs root"]
fn it_paces_without_btf_serves_metrics_refuses_a_second_and_restores_the_interface() {
    let [mut member, gateway] = Node::pair();
    let (before, stream) = (member.footprint(), Stream::start(&member, &gateway));
    outside("mount -t tmpfs none /sys/kernel/btf");
    member.start(LIMITED, "mesh0");
    outside("umount /sys/kernel/btf");
    stream.assert_kbit(LIMIT_KBIT);
    let status = member.status();
    assert_eq!((&*status.mode, &*status.ingress), ("shaping", "xdp"));

    let elsewhere = "MESHPACE_RUN_DIR=other meshpace run mesh0 --metrics off";
    for command in ["meshpace run mesh0", elsewhere, "meshpace detach mesh0"] {
        let refusal = member.refused(command);
        assert!(refusal.contains("another meshpace is running"), "{refusal}");
    }
    assert_eq!(member.sh("meshpace detach"), "");

    let connect = || member.enter(|| TcpStream::connect("127.0.0.1:9468").unwrap());
    let (mut slow, mut scraper, mut page) = (connect(), connect(), String::new());
    slow.write_all(b"GET /met").unwrap();
    scraper.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    scraper.read_to_string(&mut page).unwrap();
    let limit = r#"meshpace_flow_limit_bytes_per_second{interface="mesh0",node="10.0.0.2",direction="across"} 50000"#;
    assert!(page.lines().any(|line| line == limit), "{page}");
    let rate = stream.kbit_during(|| assert_eq!(slow.read(&mut [0]).unwrap(), 0));
    assert!((rate / LIMIT_KBIT - 1.0).abs() < 0.05, "{rate}");
    assert!(
        gateway
            .refused("wget -O- http://10.0.0.2:9468/metrics")
            .contains("refused")
    );

    assert!(member.end(Signal::TERM));
    assert_eq!(member.footprint(), before);
    stream.assert_kbit(OFFERED_KBIT);
    stream.assert_never_stalled();
}

#[test]
#[ignore = "needs root"]
fn slow_it_waits_for_its_interface_and_follows_it_when_it_is_made_again() {
    let (mut member, gateway) = (Node::create(), Node::create());
    let stream = Stream::start(&member, &gateway);
    member.start(LIMITED, "mesh0");
    for _ in 0..2 {
        within(2, || member.status().mode == "waiting");
        assert!(member.warns_of("there is no interface mesh0"));
        member.link_to(&gateway);
        within(2, || member.status().mode == "shaping");
        stream.assert_kbit(LIMIT_KBIT);
        member.sh("ip link del mesh0");
    }
    assert!(member.end(Signal::INT));
}

#[test]
#[ignore = "needs root"]
fn it_polices_without_fq_and_counts_on_tc_without_xdp() {
    let [mut member, mut gateway] = Node::pair();
    let stream = Stream::start(&member, &gateway);
    // veth takes no XDP program when its peer's frames may span pages.
    member.sh("ip link set mesh0 mtu 9000; rmmod sch_fq");
    member.start(LIMITED, "mesh0");
    gateway.start("ingress = \"xdp\"", "mesh0 --gateway");
    let diagnosis = member.sh("meshpace doctor mesh0; insmod /modules/sch_fq.ko");
    assert!(diagnosis.contains("modprobe sch_fq"), "{diagnosis}");
    assert_eq!(member.status().mode, "policing");
    assert!(member.warns_of("the kernel has no fq"));
    stream.assert_kbit(LIMIT_KBIT);

    pause(1.0);
    let status = gateway.status();
    assert_eq!(status.ingress, "tc");
    let flow = status.flows.iter().find(|flow| flow.direction == "up");
    let counted = flow.unwrap().rate_bps / 1e3;
    assert!((counted / LIMIT_KBIT - 1.0).abs() < 0.06, "{counted}");
}

#[test]
#[ignore = "needs root"]
fn slow_an_observer_shows_the_limit_and_enforces_none() {
    let [mut member, gateway] = Node::pair();
    let stream = Stream::start(&member, &gateway);
    member.start(LIMITED, "mesh0 --observe");
    stream.assert_kbit(OFFERED_KBIT);
    assert!(member.footprint().contains("qdisc noqueue"));
    let text = member.sh("meshpace status");
    assert!(
        text.contains("WOULD LIMIT") && text.contains("400 kbit/s"),
        "{text}"
    );
    assert_eq!(member.status().flows[0].drops, 0);
}

#[test]
#[ignore = "needs root"]
fn slow_an_idle_nodes_monitor_rests_until_it_sends() {
    let [mut node] = Node::with_radios();
    node.sh(
        "iw dev mesh0 set type mp; ip link set mesh0 up; iw dev mesh0 mesh join roof freq 2412
        ip address add 10.0.0.2/24 dev mesh0",
    );
    node.start("", "mesh0 --policy ee");
    let monitor_runs = || node.sh("ip -o link show up").contains("mpmon");
    assert!(monitor_runs());
    pause(65.0);
    assert!(!monitor_runs());
    node.sh("ping -q -c 30 -i 0.05 -W 1 10.0.0.255 || true");
    assert!(monitor_runs());
    assert!(!node.sh("cat log").contains("have changed"));
}
