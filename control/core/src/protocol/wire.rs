//! The field encodings that sections share. All are big-endian.

use std::net::IpAddr;

use meshpace_common::maps::Direction;

use super::section::{Kind, Section};
use crate::units::{FlowName, Rate};

/// Rates travel as 1,024·log₂ of their bit/s, which is exact to 0.04%. 0 is no rate.
const STEPS_PER_DOUBLING: f64 = 1024.0;

#[derive(Default)]
pub(crate) struct Writer(pub Vec<u8>);

impl Writer {
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.bytes(&[value])
    }

    pub fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub fn u64(&mut self, value: u64) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub fn rate(&mut self, rate: Rate) -> &mut Self {
        self.u16((rate.0.log2() * STEPS_PER_DOUBLING).round() as u16)
    }

    /// One byte, the first flag in bit 0.
    pub fn flags(&mut self, flags: &[bool]) -> &mut Self {
        self.u8(flags
            .iter()
            .rfold(0, |bits, &flag| bits << 1 | u8::from(flag)))
    }

    pub fn flow(&mut self, flow: FlowName) -> &mut Self {
        self.address(flow.node).u8(flow.direction as u8)
    }

    /// A flow and a rate for each entry.
    pub fn rates(&mut self, rates: &[(FlowName, Rate)]) -> &mut Self {
        rates
            .iter()
            .fold(self, |writer, (flow, rate)| writer.flow(*flow).rate(*rate))
    }

    /// Makes a section of what has been written.
    pub fn finish(&mut self, kind: Kind) -> Section {
        let body = std::mem::take(&mut self.0);
        Section { kind, body }
    }

    pub fn address(&mut self, address: IpAddr) -> &mut Self {
        match address {
            IpAddr::V4(v4) => self.u8(4).bytes(&v4.octets()),
            IpAddr::V6(v6) => self.u8(6).bytes(&v6.octets()),
        }
    }
}

pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// `None` for a section of another kind.
    pub fn open(section: &'a Section, kind: Kind) -> Option<Self> {
        (section.kind == kind).then_some(Self(&section.body))
    }

    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_be_bytes)
    }

    pub fn rate(&mut self) -> Option<Rate> {
        let steps = self.u16()?;
        Some(Rate(if steps == 0 {
            0.0
        } else {
            (f64::from(steps) / STEPS_PER_DOUBLING).exp2()
        }))
    }

    pub fn address(&mut self) -> Option<IpAddr> {
        match self.u8()? {
            4 => self.array::<4>().map(IpAddr::from),
            6 => self.array::<16>().map(IpAddr::from),
            _ => None,
        }
    }

    pub fn flags<const N: usize>(&mut self) -> Option<[bool; N]> {
        let bits = self.u8()?;
        Some(std::array::from_fn(|bit| bits >> bit & 1 != 0))
    }

    /// A flow, and the whole byte whose two lowest bits are its direction.
    pub fn flow(&mut self) -> Option<(FlowName, u8)> {
        let (node, bits) = (self.address()?, self.u8()?);
        let direction = *Direction::ALL.get(usize::from(bits & 3))?;
        Some((FlowName { node, direction }, bits))
    }

    pub fn rates(&mut self) -> Option<Vec<(FlowName, Rate)>> {
        self.list(|reader| Some((reader.flow()?.0, reader.rate()?)))
    }

    /// Reads entries up to the end. One that is cut spoils them all.
    pub fn list<T>(&mut self, entry: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut entries = Vec::new();
        while !self.0.is_empty() {
            entries.push(entry(self)?);
        }
        Some(entries)
    }
}

/// Whatever decodes must come back the same from its own encoding.
#[cfg(test)]
pub(crate) fn assert_round_trips<T: PartialEq + std::fmt::Debug>(
    kind: Kind,
    decode: fn(&Section) -> Option<T>,
    encode: fn(&T) -> Section,
) {
    let (mut rng, mut longest) = (fastrand::Rng::with_seed(kind.into()), 0);
    for _ in 0..200_000 {
        let body = (0..rng.usize(..48)).map(|_| [0, 1, 4, 4, rng.u8(..)][rng.usize(..5)]);
        let sent = Writer(body.collect()).finish(kind);
        if let Some(message) = decode(&sent) {
            assert_eq!(decode(&encode(&message)), Some(message));
            longest = longest.max(sent.body.len());
        }
    }
    assert!(longest > 20, "kind {kind} never had an entry");
}
