use super::*;

const ADDRESS: IpAddr = IpAddr::V6(std::net::Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1));

fn channel(node: u8, session: u64, keys: &str) -> Channel {
    let text: String = keys
        .chars()
        .map(|digit| digit.to_string().repeat(64) + "\r\n")
        .collect();
    Channel::new(text.parse().unwrap(), Mac([node; 6]), session)
}

fn payload() -> Section {
    Section {
        kind: 200,
        body: vec![1, 2, 3],
    }
}

fn broadcast(sender: &mut Channel, now: Nanos) -> Vec<u8> {
    sender.send(now, Destination::Neighbours, vec![payload()]);
    sender.outgoing.pop_back().unwrap().bytes
}

fn believes(receiver: &mut Channel, now: Nanos, bytes: &[u8]) -> bool {
    receiver
        .receive(now, ADDRESS, bytes)
        .is_some_and(|(_, sections)| sections.contains(&payload()))
}

/// Lets two nodes meet, and returns all that `a` sent.
fn meet(a: &mut Channel, b: &mut Channel, now: Nanos) -> Vec<Vec<u8>> {
    let mut recorded = Vec::new();
    a.send(now, Destination::Neighbours, vec![payload()]);
    while let Some(datagram) = a.outgoing.pop_front() {
        b.receive(now, ADDRESS, &datagram.bytes);
        recorded.push(datagram.bytes);
        while let Some(reply) = b.outgoing.pop_front() {
            a.receive(now, ADDRESS, &reply.bytes);
        }
    }
    recorded
}

fn acquainted() -> (Channel, Channel) {
    let (mut a, mut b) = (channel(1, 10, "a"), channel(2, 20, "a"));
    meet(&mut a, &mut b, 0);
    (a, b)
}

#[test]
fn one_broadcast_acquaints_both_ways() {
    let (mut a, mut b) = acquainted();
    assert!(believes(&mut b, 1, &broadcast(&mut a, 1)));
    assert!(believes(&mut a, 1, &broadcast(&mut b, 1)));
    assert_eq!((a.announcements.len(), b.announcements.len()), (1, 1));
}

#[test]
fn after_a_lost_response_the_next_message_is_believed_and_only_once() {
    let (mut a, mut b) = (channel(1, 10, "a"), channel(2, 20, "a"));
    assert!(!believes(&mut b, 0, &broadcast(&mut a, 0)));
    a.receive(0, ADDRESS, &b.outgoing.pop_back().unwrap().bytes);
    a.outgoing.clear();
    a.send(1, Destination::Address(ADDRESS), vec![payload()]);
    let bytes = a.outgoing.pop_back().unwrap().bytes;
    assert!(believes(&mut b, 1, &bytes));
    assert!(!believes(&mut b, 1, &bytes));
}

#[test]
fn every_cut_and_every_flipped_bit_is_refused_and_counted() {
    let (mut a, mut b) = acquainted();
    let bytes = broadcast(&mut a, 1);
    let before: u64 = b.refused.iter().sum();
    for length in 0..bytes.len() {
        assert!(b.receive(1, ADDRESS, &bytes[..length]).is_none());
    }
    for bit in 0..bytes.len() * 8 {
        let mut forged = bytes.clone();
        forged[bit / 8] ^= 1 << (bit % 8);
        assert!(b.receive(1, ADDRESS, &forged).is_none());
    }
    assert_eq!(
        b.refused.iter().sum::<u64>() - before,
        9 * bytes.len() as u64
    );
    assert!(b.outgoing.is_empty());
    assert!(believes(&mut b, 1, &bytes));
}

#[test]
fn a_replay_is_refused_and_counted() {
    let (mut a, mut b) = acquainted();
    let bytes = broadcast(&mut a, 1);
    assert!(believes(&mut b, 1, &bytes));
    assert!(!believes(&mut b, 2, &bytes));
    assert!(!believes(&mut a, 2, &bytes), "reflected to its sender");
    assert_eq!(b.refused[Refusal::Replayed as usize], 1);
}

#[test]
fn a_whole_recorded_conversation_fails_after_the_receiver_reboots() {
    let (mut a, mut b) = (channel(1, 10, "a"), channel(2, 20, "a"));
    let mut recorded = meet(&mut a, &mut b, 0);
    recorded.push(broadcast(&mut a, 1));
    let mut rebooted = channel(2, 21, "a");
    for bytes in &recorded {
        assert!(rebooted.receive(0, ADDRESS, bytes).is_none());
    }
    assert_eq!(
        rebooted.refused[Refusal::Unproven as usize],
        recorded.len() as u64
    );
}

#[test]
fn a_rebooted_sender_is_believed_and_its_old_session_is_not() {
    let (mut a, mut b) = acquainted();
    let withheld = broadcast(&mut a, 1);
    let mut rebooted = channel(1, 11, "a");
    meet(&mut rebooted, &mut b, SECOND);
    assert!(!believes(&mut b, 2 * SECOND, &withheld));
    assert!(believes(
        &mut b,
        2 * SECOND,
        &broadcast(&mut rebooted, 2 * SECOND)
    ));
}

#[test]
fn a_second_key_verifies_and_a_wrong_key_is_named() {
    let (mut a, mut b) = (channel(1, 10, "ab"), channel(2, 20, "ba"));
    meet(&mut a, &mut b, 0);
    assert!(believes(&mut b, 1, &broadcast(&mut a, 1)));
    assert!(!believes(
        &mut b,
        1,
        &broadcast(&mut channel(3, 30, "c"), 1)
    ));
    let mut status = Description::default();
    b.describe(1, &mut status);
    assert!(status.warnings[0].starts_with("fe80::1 signs with another key"));
    assert_eq!(status.messages["bad_tag"], 1);
}

fn open_channel(node: u8) -> Channel {
    Channel::new(Keys::open(), Mac([node; 6]), node.into())
}

#[test]
fn open_nodes_believe_each_other_but_a_node_with_a_key_believes_none() {
    let (mut a, mut b, mut keyed) = (open_channel(1), open_channel(2), channel(3, 30, "0"));
    meet(&mut a, &mut b, 0);
    assert!(believes(&mut b, 1, &broadcast(&mut a, 1)));
    meet(&mut a, &mut keyed, 0);
    meet(&mut keyed, &mut b, 0);
    assert_eq!(
        (keyed.accepted, keyed.outgoing.len(), b.peers.len()),
        (0, 0, 1)
    );
    for (node, cause) in [(keyed, "is an open node"), (b, "while this node is open")] {
        let mut status = Description::default();
        node.describe(1, &mut status);
        assert!(status.warnings[0].contains(cause), "{:?}", status.warnings);
    }
}

#[test]
fn an_open_node_caps_each_sender_and_all_together() {
    let (mut a, mut b) = (open_channel(1), open_channel(2));
    meet(&mut a, &mut b, 0);
    let mut read = |now, sender: fn(u16) -> u16| {
        let from = |index| IpAddr::from([0xfe80, 0, 0, 0, 0, 0, 0, sender(index)]);
        let reads = |index: &u16| {
            b.receive(now, from(*index), &broadcast(&mut a, now))
                .is_some()
        };
        (0..1000).filter(reads).count()
    };
    assert_eq!(read(SECOND, |_| 1), 30);
    assert_eq!(read(SECOND, |index| index + 2), 170);
    assert_eq!(read(2 * SECOND, |index| index), 200);
    assert_eq!(b.refused[Refusal::TooMany as usize], 2600);
}

#[test]
fn an_open_node_takes_64_peers() {
    let mut node = open_channel(0);
    for peer in 1..100 {
        meet(
            &mut open_channel(peer),
            &mut node,
            u64::from(peer) * SECOND / 5,
        );
        node.expire(u64::from(peer) * SECOND / 5);
    }
    assert_eq!(node.peers.len(), 64);
}
