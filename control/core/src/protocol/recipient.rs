//! Says which of a node's radios a message is for. They share the node's IP address.

use super::{
    announcement::Announcement,
    message::Message,
    section::{Kind, Section},
    wire::{Reader, Writer},
};
use crate::units::Mac;

const RECIPIENT: Kind = 4;

pub(super) fn section(radio: Mac) -> Section {
    Writer::default().bytes(&radio.0).finish(RECIPIENT)
}

/// What a message says before its tag is checked. It may only choose who is to check that.
pub(crate) struct Envelope {
    pub sender: Mac,
    pub recipient: Option<Mac>,
    pub announcement: Option<Announcement>,
}

impl Envelope {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let Message {
            sender, sections, ..
        } = Message::peek(bytes)?;
        let recipient = |section| Reader::open(section, RECIPIENT)?.array().map(Mac);
        Some(Self {
            sender,
            recipient: sections.iter().find_map(recipient),
            announcement: sections.iter().find_map(Announcement::decode),
        })
    }
}
