use std::net::{IpAddr, Ipv4Addr};

use super::*;

/// Nodes in a line, each of which misses three in ten of its neighbours' messages.
struct Chain {
    nodes: Vec<Census>,
    now: Nanos,
    rng: fastrand::Rng,
    bytes: usize,
}

fn announcement(node: usize, gateway: bool) -> Announcement {
    let address = IpAddr::from(Ipv4Addr::new(10, 0, 0, node as u8));
    Announcement {
        gateway,
        has_more: false,
        prefixes: vec![address.into()],
    }
}

fn started(node: usize, now: Nanos, gateway: bool) -> Census {
    let mut census = Census::new(Mac([2, 0, 0, 0, node as u8, 0]), node as u64, false);
    census.announce(now, &announcement(node, gateway));
    census
}

impl Chain {
    fn new(length: usize, seed: u64) -> Self {
        Self {
            nodes: (0..length).map(|node| started(node, 0, true)).collect(),
            now: 0,
            rng: fastrand::Rng::with_seed(seed),
            bytes: 0,
        }
    }

    fn run(&mut self, span: Nanos) {
        let end = self.now + span;
        loop {
            let wakes = self.nodes.iter().map(|node| node.next_wake).zip(0_usize..);
            let Some((now, sender)) = wakes.min().filter(|(now, _)| *now < end) else {
                self.now = end;
                return;
            };
            let section = self.nodes[sender].on_timer(now).unwrap();
            assert!(section.body.len() <= MAX_BODY_BYTES);
            self.bytes += section.body.len();
            for neighbour in [sender.wrapping_sub(1), sender + 1] {
                if let Some(node) = self.nodes.get_mut(neighbour)
                    && self.rng.f64() > 0.3
                {
                    node.on_section(now, &section);
                }
            }
        }
    }

    fn last_knows(&self) -> Vec<Announcement> {
        let known = self.nodes.last().unwrap().announcements();
        known.map(|(_, announcement)| announcement).collect()
    }
}

#[test]
fn all_learn_of_all_and_then_send_only_digests() {
    for (length, seed) in [(6, 1), (6, 2), (6, 3), (100, 4)] {
        let mut chain = Chain::new(length, seed);
        chain.run(2 * length as u64 * SECOND);
        let expected: Vec<_> = (0..length - 1).map(|n| announcement(n, true)).collect();
        assert_eq!(chain.last_knows(), expected);
        chain.run(30 * SECOND);
        chain.bytes = 0;
        chain.run(60 * SECOND);
        assert!(chain.bytes <= length * 15 * size_of::<Digest>());
    }
}

#[test]
fn a_restarted_node_overrules_its_old_record() {
    let mut chain = Chain::new(4, 1);
    chain.run(2 * LIFETIME);
    assert_eq!(chain.last_knows()[0], announcement(0, true));
    chain.nodes[0] = started(0, chain.now, false);
    chain.run(20 * SECOND);
    assert_eq!(chain.last_knows()[0], announcement(0, false));
}

#[test]
fn a_node_that_left_is_forgotten() {
    let mut chain = Chain::new(4, 1);
    chain.run(20 * SECOND);
    chain.nodes.remove(0);
    chain.run(LIFETIME);
    assert_eq!(chain.last_knows(), [1, 2].map(|n| announcement(n, true)));
}

#[test]
fn random_sections_keep_the_table_and_the_messages_bounded() {
    for (is_open, nodes) in [(false, 512), (true, 128)] {
        let mut census = Census::new(Mac::default(), 0, is_open);
        census.announce(0, &announcement(0, false));
        let mut rng = fastrand::Rng::with_seed(1);
        for step in 0..3000 {
            let length = rng.usize(..900);
            let mut body = vec![0; size_of::<Digest>() + RECORD_HEADER_BYTES + length];
            rng.fill(&mut body);
            body[28..30].copy_from_slice(&(length as u16).to_be_bytes());
            body.truncate(body.len() - rng.usize(..2));
            let (now, kind) = (step * 100 * MILLISECOND, CENSUS);
            census.on_section(now, &Section { kind, body });
            let sent = census.on_timer(now);
            assert!(sent.is_none_or(|section| section.body.len() <= MAX_BODY_BYTES));
        }
        assert_eq!(census.records.len(), nodes);
    }
}

#[test]
fn the_longest_announcement_fits_into_a_message() {
    let longest = Announcement {
        prefixes: vec!["fd00::1/128".parse().unwrap(); Announcement::MAX_PREFIXES],
        ..Announcement::default()
    };
    let mut chain = Chain::new(2, 1);
    chain.nodes[0].announce(0, &longest);
    chain.run(20 * SECOND);
    assert_eq!(chain.last_knows(), [longest]);
}
