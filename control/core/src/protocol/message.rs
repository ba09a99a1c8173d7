//! Seals and opens one message.

use super::{
    keys::{Keys, TAG_BYTES},
    section::{MAX_MESSAGE_BYTES, Section},
    wire::{Reader, Writer},
};
use crate::units::Mac;

const VERSION: u8 = 1;
const HEADER_BYTES: usize = 1 + 1 + 6 + 8 + 8;
const MULTICAST: u8 = 1;
/// Only names the cause when a tag is bad.
const OPEN: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Message {
    pub multicast: bool,
    pub sender: Mac,
    /// Drawn at random each time the sender starts.
    pub session: u64,
    pub sequence: u64,
    pub sections: Vec<Section>,
}

/// Why a message changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Refusal {
    Malformed,
    UnknownVersion,
    BadTag,
    Replayed,
    /// Authentic, but from a session that has not yet answered a challenge.
    Unproven,
    /// Over the quota of an open node.
    TooMany,
}

impl Refusal {
    pub const ALL: [Self; 6] = [
        Self::Malformed,
        Self::UnknownVersion,
        Self::BadTag,
        Self::Replayed,
        Self::Unproven,
        Self::TooMany,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::UnknownVersion => "unknown_version",
            Self::BadTag => "bad_tag",
            Self::Replayed => "replayed",
            Self::Unproven => "unproven",
            Self::TooMany => "too_many",
        }
    }
}

impl Message {
    /// Sections that would make the message too long are left out.
    pub fn seal(&self, keys: &Keys) -> Vec<u8> {
        let mut writer = Writer::default();
        writer.u8(VERSION).flags(&[self.multicast, keys.is_open()]);
        writer
            .bytes(&self.sender.0)
            .u64(self.session)
            .u64(self.sequence);
        for Section { kind, body } in &self.sections {
            if writer.0.len() + 3 + body.len() + TAG_BYTES <= MAX_MESSAGE_BYTES {
                writer.u8(*kind).u16(body.len() as u16).bytes(body);
            }
        }
        let tag = keys.sign(&writer.0);
        writer.bytes(&tag);
        writer.0
    }

    /// Whether these bytes say that they come from an open node.
    pub fn claims_to_be_open(bytes: &[u8]) -> bool {
        bytes.get(1).is_some_and(|flags| flags & OPEN != 0)
    }

    pub fn open(bytes: &[u8], keys: &Keys) -> Result<Self, Refusal> {
        let (signed, tag) = bytes.split_last_chunk().ok_or(Refusal::Malformed)?;
        if signed.len() < HEADER_BYTES || bytes.len() > MAX_MESSAGE_BYTES {
            Err(Refusal::Malformed)
        } else if signed[0] != VERSION {
            Err(Refusal::UnknownVersion)
        } else if !keys.verify(signed, tag) {
            Err(Refusal::BadTag)
        } else {
            Self::read(&mut Reader(&signed[1..])).ok_or(Refusal::Malformed)
        }
    }

    /// Reads a message and leaves its tag unchecked.
    pub fn peek(bytes: &[u8]) -> Option<Self> {
        let signed = bytes.get(1..bytes.len().checked_sub(TAG_BYTES)?)?;
        Self::read(&mut Reader(signed))
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            multicast: reader.u8()? & MULTICAST != 0,
            sender: Mac(reader.array()?),
            session: reader.u64()?,
            sequence: reader.u64()?,
            sections: reader.list(|reader| {
                let (kind, length) = (reader.u8()?, reader.u16()?);
                Some(Section {
                    kind,
                    body: reader.bytes(length.into())?.to_vec(),
                })
            })?,
        })
    }
}
