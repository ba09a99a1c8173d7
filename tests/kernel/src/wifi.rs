//! Builds what a monitor interface would show of Ethernet frames.

/// The destination of every [`crate::frame::ethernet`] frame.
const SUCCESSOR: [u8; 6] = [2, 0, 0, 0, 0, 1];
const OWN: [u8; 6] = [2, 0, 0, 0, 0, 2];
const THIRD: [u8; 6] = [2, 0, 0, 0, 0, 3];

/// Who sent a frame, and how that went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    Own,
    OwnFailed,
    Successor,
    /// The successor, with a bad FCS.
    Corrupt,
    /// The successor, with the protected bit.
    Encrypted,
    Stranger,
}

/// The optional parts of the headers. By default none is left out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Air {
    no_timestamp: bool,
    one_presence_word: bool,
    unpadded: bool,
    no_fcs: bool,
    three_addresses: bool,
    no_ht_control: bool,
    /// 0: mesh control with two extra addresses, 1: with none, 2: no mesh control, 3: no QoS.
    plainness: u32,
}

impl Air {
    /// One of 256 layouts.
    pub fn from_bits(bits: u32) -> Self {
        let bit = |index: u32| bits >> index & 1 != 0;
        Self {
            no_timestamp: bit(0),
            one_presence_word: bit(1),
            unpadded: bit(2),
            no_fcs: bit(3),
            three_addresses: bit(4),
            no_ht_control: bit(5),
            plainness: bits >> 6,
        }
    }

    /// A data frame. More than one packet makes an A-MSDU.
    pub fn frame(&self, sender: Sender, packets: &[&[u8]]) -> Vec<u8> {
        let mut body = Vec::new();
        for packet in packets {
            let mesh_control: &[u8] = match self.plainness {
                0 => &[2; 18],
                1 => &[0; 6],
                _ => &[],
            };
            let msdu = [mesh_control, &[0xaa, 0xaa, 3, 0, 0, 0], &packet[12..]].concat();
            if packets.len() > 1 {
                body.resize(body.len().next_multiple_of(4), 0);
                body.extend([&packet[..12], &(msdu.len() as u16).to_be_bytes()].concat());
            }
            body.extend(msdu);
        }
        if !self.no_fcs {
            body.extend([0xfc; 4]);
        }
        let header = self.header(sender, packets.len() > 1);
        [self.radiotap(sender), header, body].concat()
    }

    fn radiotap(&self, sender: Sender) -> Vec<u8> {
        let own = matches!(sender, Sender::Own | Sender::OwnFailed);
        // TSFT, flags, channel, signal, TX flags, and whether another word follows.
        let present = u32::from(!self.no_timestamp)
            | 0b10_1010
            | u32::from(own) << 15
            | u32::from(!self.one_presence_word) << 31;
        let mut bytes = [[0; 4], present.to_le_bytes()].concat();
        let flags = u8::from(!self.no_fcs) << 4
            | u8::from(!self.unpadded) << 5
            | u8::from(sender == Sender::Corrupt) << 6;
        let fields: [(bool, usize, &[u8]); 6] = [
            (!self.one_presence_word, 4, &[0; 4]),
            (!self.no_timestamp, 8, &[0xff; 8]),
            (true, 1, &[flags]),
            (true, 2, &[0xff; 4]),
            (true, 1, &[0xff]),
            (own, 2, &[u8::from(sender == Sender::OwnFailed), 0]),
        ];
        for (_, alignment, field) in fields.into_iter().filter(|field| field.0) {
            bytes.resize(bytes.len().next_multiple_of(alignment), 0xff);
            bytes.extend(field);
        }
        bytes[2] = bytes.len() as u8;
        bytes
    }

    fn header(&self, sender: Sender, amsdu: bool) -> Vec<u8> {
        let (receiver, transmitter) = match sender {
            Sender::Own | Sender::OwnFailed => (SUCCESSOR, OWN),
            Sender::Stranger => (SUCCESSOR, THIRD),
            _ => (THIRD, SUCCESSOR),
        };
        let qos = self.plainness < 3;
        let ht_control = qos && !self.no_ht_control;
        let flags = if self.three_addresses { 1 } else { 3 }
            | u8::from(sender == Sender::Encrypted) << 6
            | u8::from(ht_control) << 7;
        let control = [8 | u8::from(qos) << 7, flags, 0, 0];
        let mut bytes = [&control[..], &receiver, &transmitter, &THIRD, &[0; 2]].concat();
        if !self.three_addresses {
            bytes.extend(OWN);
        }
        if qos {
            bytes.extend([u8::from(amsdu) << 7, u8::from(self.plainness < 2)]);
        }
        if ht_control {
            bytes.extend([0xff; 4]);
        }
        if !self.unpadded {
            bytes.resize(bytes.len().next_multiple_of(4), 0xff);
        }
        bytes
    }
}
