//! What a radio's queue needs to know about an 802.11 frame, and what it changes in one.

use meshpace_air::AccessCategory;

use super::Mac;
use crate::netlink::array;

const RETRY: u8 = 0x08;
const TO_AND_FROM_DS: u8 = 0x03;
const CONGESTION_EXPERIENCED: u8 = 3;
const TCP: u8 = 6;
const UDP: u8 = 17;

/// An MPDU without its FCS.
pub struct Mpdu<'a>(pub &'a [u8]);

#[derive(Clone, Copy)]
enum Ip {
    V4,
    V6,
}

impl Mpdu<'_> {
    pub fn receiver(&self) -> Option<Mac> {
        array(self.0.get(4..)?)
    }

    pub fn is_data(&self) -> bool {
        self.0.first().is_some_and(|control| control & 0x0c == 0x08)
    }

    pub fn category(&self) -> AccessCategory {
        match self.qos_offset().and_then(|at| self.0.get(at)) {
            Some(&qos) => AccessCategory::from_tid(qos),
            None if self.is_data() => AccessCategory::BestEffort,
            None => AccessCategory::Voice,
        }
    }

    /// The same for all packets of a connection: FNV-1a over addresses, protocol and ports.
    pub fn flow_hash(&self) -> u32 {
        let Some((version, start)) = self.hashed_ip() else {
            return 0;
        };
        let packet = &self.0[start..];
        let (protocol, addresses, transport) = match version {
            Ip::V4 => (packet[9], 12..20, usize::from(packet[0] & 0x0f) * 4),
            Ip::V6 => (packet[6], 8..40, 40),
        };
        let ports = packet.get(transport..transport + 4);
        let ports = ports.filter(|_| matches!(protocol, TCP | UDP));
        let key = packet[addresses].iter().chain(ports.unwrap_or_default());
        key.chain([&protocol]).fold(0x811c_9dc5, |hash, &byte| {
            (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
        })
    }

    pub fn is_ecn_capable(&self) -> bool {
        self.ip().is_some_and(|(version, start)| match version {
            Ip::V4 => self.0[start + 1] & 3 != 0,
            Ip::V6 => self.0[start + 1] >> 4 & 3 != 0,
        })
    }

    /// The frame as a receiver gets it.
    pub fn as_received(&self, retry: bool, ce_marked: bool, bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.extend(self.0);
        if retry {
            bytes[1] |= RETRY;
        }
        match self.ip().filter(|_| ce_marked) {
            Some((Ip::V4, start)) => mark_ipv4(&mut bytes[start..]),
            Some((Ip::V6, start)) => bytes[start + 1] |= CONGESTION_EXPERIENCED << 4,
            None => {}
        }
    }

    fn qos_offset(&self) -> Option<usize> {
        let &[kind, flags] = self.0.first_chunk()?;
        let four_addresses = flags & TO_AND_FROM_DS == TO_AND_FROM_DS;
        (kind & 0x8c == 0x88).then_some(if four_addresses { 30 } else { 24 })
    }

    /// Where a whole IP header starts, if Linux's queue could mark it: not inside batman-adv.
    fn ip(&self) -> Option<(Ip, usize)> {
        self.ip_at(self.ether_type()?)
    }

    /// The same for hashing, which looks inside batman-adv's plain unicast frames.
    fn hashed_ip(&self) -> Option<(Ip, usize)> {
        const BATMAN_UNICAST: [u8; 4] = [0x43, 0x05, 0x40, 15];
        let at = self.ether_type()?;
        let enclosed = self.0[at..].starts_with(&BATMAN_UNICAST);
        self.ip_at(if enclosed { at + 2 + 10 + 12 } else { at })
    }

    /// Where the EtherType is, past any VLAN tags.
    fn ether_type(&self) -> Option<usize> {
        const MESH_CONTROL_PRESENT: u8 = 0x01;
        let mut llc = 24;
        if let Some(qos) = self.qos_offset() {
            llc = qos + 2;
            if self.0.get(qos + 1)? & MESH_CONTROL_PRESENT != 0 {
                llc += 6 + 6 * usize::from(self.0.get(llc)? & 3);
            }
        }
        let mut at = (self.0.get(llc..llc + 6)? == [0xaa, 0xaa, 3, 0, 0, 0]).then_some(llc + 6)?;
        while matches!(self.0.get(at..at + 2)?, [0x81, 0x00] | [0x88, 0xa8]) {
            at += 4;
        }
        Some(at)
    }

    fn ip_at(&self, ether_type: usize) -> Option<(Ip, usize)> {
        let start = ether_type + 2;
        let (version, header_len) = match self.0.get(ether_type..start)? {
            [0x08, 0x00] => (Ip::V4, 20),
            [0x86, 0xdd] => (Ip::V6, 40),
            _ => return None,
        };
        (self.0.len() >= start + header_len).then_some((version, start))
    }
}

/// Sets CE and updates the checksum by RFC 1624's equation 3.
fn mark_ipv4(header: &mut [u8]) {
    let word = |header: &[u8], at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
    let old = word(header, 0);
    header[1] |= CONGESTION_EXPERIENCED;
    let terms = [!word(header, 10), !old, word(header, 0)];
    let sum: u32 = terms.into_iter().map(u32::from).sum();
    let sum = (sum & 0xffff) + (sum >> 16);
    header[10..12].copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
}

/// Makes an ADDBA request ask for a buffer that no 802.11n radio has, so that it is refused. Radios that
/// peer by themselves would otherwise start a block-ack session, whose reorder buffer waits for each
/// frame that the modelled queue drops. To spoil the response is too late: its sender has the buffer by then.
pub fn decline_block_ack(frame: &mut [u8]) {
    const ACTION: u8 = 0xd0;
    const PROTECTED: u8 = 0x40;
    const ADDBA_REQUEST: [u8; 2] = [3, 0];
    if frame.get(24..26) == Some(&ADDBA_REQUEST)
        && frame[0] == ACTION
        && frame[1] & PROTECTED == 0
        && let Some([low, high]) = frame.get_mut(27..29)
    {
        // The buffer's size is in the top ten bits.
        (*low, *high) = (*low | 0xc0, 0xff);
    }
}

/// The least that counts as a beacon from `sender`.
pub fn empty_beacon(sender: Mac) -> Vec<u8> {
    [&[0x80, 0, 0, 0][..], &[0xff; 6], &sender, &sender, &[0; 14]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    const IP_START: usize = 46;

    fn mesh_frame(tid: u8, packet: &[u8]) -> Vec<u8> {
        let llc = [0xaa, 0xaa, 3, 0, 0, 0, 8, 0];
        [&[0x88, 3][..], &[0; 28], &[tid, 1], &[0; 6], &llc, packet].concat()
    }

    fn ones_complement_sum(header: &[u8]) -> u32 {
        let words = header
            .chunks(2)
            .map(|w| u32::from(w[0]) << 8 | u32::from(w[1]));
        words.sum::<u32>() % 0xffff
    }

    #[test]
    fn a_request_for_a_block_ack_session_asks_too_much_and_its_answer_is_left_alone() {
        let action = |body: &[u8]| [&[0xd0][..], &[0; 23], body].concat();
        let (mut request, mut answer) = (action(&[3, 0, 1, 2, 16]), action(&[3, 1, 1, 38, 0]));
        decline_block_ack(&mut request);
        decline_block_ack(&mut answer);
        assert_eq!(request, action(&[3, 0, 1, 0xc2, 0xff]));
        assert_eq!(answer, action(&[3, 1, 1, 38, 0]));
    }

    #[test]
    fn marking_keeps_the_checksum_and_the_flow() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let mut packet = [0; 28];
            random.fill(&mut packet);
            (packet[0], packet[1]) = (0x45, packet[1] & !3 | random.u8(1..4));
            let sent = mesh_frame(5, &packet);
            assert!(Mpdu(&sent).is_ecn_capable());
            assert_eq!(Mpdu(&sent).category(), AccessCategory::Video);

            let mut received = Vec::new();
            Mpdu(&sent).as_received(true, true, &mut received);
            let header = &received[IP_START..][..20];
            assert_eq!((received[1], header[1] & 3), (3 | RETRY, 3));
            assert_eq!(
                ones_complement_sum(header),
                ones_complement_sum(&packet[..20])
            );
            assert_eq!(Mpdu(&received).flow_hash(), Mpdu(&sent).flow_hash());
        }
    }

    #[test]
    fn ports_tell_connections_apart_and_a_cut_header_is_no_flow() {
        let mut packet = [0; 28];
        (packet[0], packet[9]) = (0x45, UDP);
        let first = mesh_frame(0, &packet);
        packet[21] = 1;
        let second = mesh_frame(0, &packet);
        assert_ne!(Mpdu(&first).flow_hash(), Mpdu(&second).flow_hash());
        for len in 0..IP_START + 20 {
            assert_eq!(Mpdu(&first[..len]).flow_hash(), 0);
        }
    }
}
