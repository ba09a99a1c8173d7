//! Each fuzz target on inputs from a fixed seed, many of which must get deep into its parser.

use fastrand::Rng;

#[track_caller]
fn try_inputs(count: usize, target: fn(&[u8]) -> bool, input: fn(&mut Rng) -> Vec<u8>) {
    let mut rng = Rng::with_seed(1);
    let accepted = (0..count).filter(|_| target(&input(&mut rng))).count();
    assert!(
        (count / 20..count).contains(&accepted),
        "{accepted} of {count}"
    );
}

fn damaged(rng: &mut Rng, mut bytes: Vec<u8>) -> Vec<u8> {
    for _ in 0..rng.usize(..3) {
        let at = rng.usize(..bytes.len());
        match rng.u8(..4) {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, bytes[rng.usize(..bytes.len())]),
            _ => bytes[at] = rng.u8(..),
        }
    }
    bytes
}

#[test]
fn messages() {
    try_inputs(3000, meshpace_fuzz::message, |rng| {
        let mut bytes = vec![rng.u8(..)];
        for _ in 0..rng.usize(1..12) {
            let mut body = Vec::new();
            for _ in 0..rng.usize(..8) {
                match rng.u8(..5) {
                    0 => body.extend([4, 10, 0, 0, rng.u8(1..4)]),
                    1 => body.extend([0, 0]),
                    2 => body.extend([0xff, 0xff]),
                    _ => body.push(rng.u8(..)),
                }
            }
            // Kinds are given out in blocks of 16.
            bytes.extend([16 * rng.u8(..6) + rng.u8(..6), 0, body.len() as u8]);
            bytes.extend(body);
        }
        damaged(rng, bytes)
    });
}

#[test]
fn configs() {
    try_inputs(5000, meshpace_fuzz::config, |rng| {
        let text = "policy = \"ee\" # é\nmetrics = \"[::1]:1\"\n[[node]]\naddress = \"fd00::1\"\n\
            weight = 2.5\nmax_rate = \"1.5 Mbit/s\"\n[interface.\"a.1\"]\nslot_ms = 200\n";
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let bytes = if rng.bool() { text.into() } else { utf16 };
        damaged(rng, bytes)
    });
}

#[test]
fn packets() {
    try_inputs(50_000, meshpace_fuzz::packet, |rng| {
        let mut bytes = vec![0; 2 + 12];
        for _ in 0..3 {
            let ether_types = [0x0800_u16, 0x86dd, 0x8100, 0x88a8];
            bytes.extend(ether_types[rng.usize(..4)].to_be_bytes());
            bytes.extend([0x40 | rng.u8(..16), 0]);
        }
        // Extension headers, TCP, UDP and ICMPv6.
        bytes.extend((0..100).map(|_| [0, 43, 60, 6, 17, 58][rng.usize(..6)]));
        bytes[1] = rng.u8(..) & rng.u8(..);
        damaged(rng, bytes)
    });
}

#[test]
fn monitored_frames() {
    try_inputs(3000, meshpace_fuzz::monitor, |rng| {
        let mut bytes = vec![0, 0, 12, 0, rng.u8(..), rng.u8(..), 0, 0, 0, 0, 0, 0];
        bytes.extend([0x88, rng.u8(..4)]);
        bytes.extend((0..80).map(|_| [0, 0xaa, 3, 8, 0x45][rng.usize(..5)]));
        damaged(rng, bytes)
    });
}

#[test]
fn scenarios() {
    try_inputs(1000, meshpace_fuzz::scenario, |rng| {
        damaged(
            rng,
            include_bytes!("../../lab/formats/tests/full.toml").into(),
        )
    });
}

#[test]
fn maps() {
    try_inputs(2000, meshpace_fuzz::map, |rng| {
        let map = r#"{"type": "NetworkGraph", "metric": "etx", "nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}],
            "links": [{"source": "a", "target": "b", "cost": 1.2}, {"source": "b", "target": "c", "cost": 2}]}"#;
        damaged(rng, map.into())
    });
}
