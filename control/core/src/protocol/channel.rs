//! Lets through only messages that are authentic and new.
//!
//! Nodes have no clock and store nothing, so a counter alone cannot stop a replay
//! after a reboot. As in Babel's MAC extension (RFC 8967), a session is believed
//! once it has echoed a fresh nonce; from then on its counter must rise.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
};

use meshpace_common::{MILLISECOND, Nanos, SECOND, maps::MAX_NODES};

use super::{
    announcement::Announcement,
    keys::Keys,
    message::{Message, Refusal},
    quota::Quota,
    recipient,
    section::{Datagram, Destination, Kind, Section},
    wire::Writer,
};
use crate::{
    description::{Description, PeerStatus},
    units::Mac,
};

const CHALLENGE: Kind = 1;
pub(crate) const RESPONSE: Kind = 2;

/// A silent peer must prove itself again, which bounds how late a withheld message can land.
const PEER_TIMEOUT: Nanos = 30 * SECOND;
const HANDSHAKE_GAP: Nanos = 200 * MILLISECOND;
const CHALLENGE_LIFETIME: Nanos = 5 * SECOND;
const ANNOUNCEMENT_GAP: Nanos = 5 * SECOND;
/// How many senders of bad tags the status names.
const MAX_STRANGERS: usize = 8;
/// Anyone can make up peers of an open node, and each costs memory and answers.
const MAX_OPEN_PEERS: usize = 64;

struct Peer {
    session: u64,
    /// Unicast, then multicast: the radio reorders one against the other (RFC 9467).
    last_sequence: [u64; 2],
    address: IpAddr,
    heard_at: Nanos,
}

#[derive(Default)]
struct Handshake {
    challenge: Option<(Vec<u8>, Nanos)>,
    quiet_until: Nanos,
    answered_until: Nanos,
    /// Where this node's last response went, and that response, until the peer asks no more.
    response: Option<(IpAddr, Section)>,
}

pub(crate) struct Channel {
    pub keys: Keys,
    /// What this node says of itself.
    pub own: Announcement,
    /// What its peers say of themselves.
    pub announcements: BTreeMap<Mac, Announcement>,
    /// Set when `announcements` changes.
    pub announcements_changed: bool,
    pub outgoing: VecDeque<Datagram>,
    /// Whether peers may have several radios behind one address.
    pub names_recipients: bool,
    mac: Mac,
    session: u64,
    sequence: u64,
    peers: BTreeMap<Mac, Peer>,
    handshakes: BTreeMap<Mac, Handshake>,
    announced_at: BTreeMap<Destination, Nanos>,
    /// Senders of bad tags, when each was last heard, and whether it is an open node.
    strangers: VecDeque<(IpAddr, Nanos, bool)>,
    quota: Quota,
    accepted: u64,
    refused: [u64; Refusal::ALL.len()],
}

impl Channel {
    pub fn new(keys: Keys, mac: Mac, session: u64) -> Self {
        Self {
            keys,
            own: Announcement::default(),
            announcements: BTreeMap::new(),
            announcements_changed: false,
            outgoing: VecDeque::new(),
            names_recipients: false,
            mac,
            session,
            sequence: 0,
            peers: BTreeMap::new(),
            handshakes: BTreeMap::new(),
            announced_at: BTreeMap::new(),
            strangers: VecDeque::new(),
            quota: Quota::default(),
            accepted: 0,
            refused: Default::default(),
        }
    }

    /// Sends one message. Now and then the announcement rides along.
    pub fn send(&mut self, now: Nanos, destination: Destination, mut sections: Vec<Section>) {
        let to = match destination {
            Destination::Neighbours => None,
            Destination::Address(address) => Some(address),
            Destination::Peer(mac) => match self.peers.get(&mac) {
                Some(peer) => {
                    sections.extend(self.recipient(mac));
                    Some(peer.address)
                }
                None => return,
            },
        };
        // On a lossy link, one message that gets through is then enough to be believed.
        if let Destination::Address(address) = destination {
            let mut responses = (self.handshakes.values()).flat_map(|state| &state.response);
            let last = responses.find(|(to, _)| *to == address);
            sections.extend(last.map(|(_, response)| response.clone()));
        }
        if self
            .announced_at
            .get(&destination)
            .is_none_or(|at| now >= at + ANNOUNCEMENT_GAP)
        {
            self.announced_at.insert(destination, now);
            sections.insert(0, self.own.encode());
        }
        self.seal(to, sections);
    }

    /// The sender and the sections of a message, if it is to be believed.
    pub fn receive(
        &mut self,
        now: Nanos,
        from: IpAddr,
        bytes: &[u8],
    ) -> Option<(Mac, Vec<Section>)> {
        let opened = if self.keys.is_open() && !self.quota.admits(now, from, bytes.len()) {
            Err(Refusal::TooMany)
        } else {
            Message::open(bytes, &self.keys)
        };
        match opened.and_then(|message| self.admit(now, from, message)) {
            Ok(Message {
                sender, sections, ..
            }) => {
                self.accepted += 1;
                if let Some(new) = sections.iter().find_map(Announcement::decode) {
                    self.announcements_changed |=
                        self.announcements.insert(sender, new.clone()) != Some(new);
                }
                Some((sender, sections))
            }
            Err(refusal) => {
                self.refused[refusal as usize] += 1;
                if refusal == Refusal::BadTag {
                    self.strangers.retain(|(address, ..)| *address != from);
                    self.strangers.truncate(MAX_STRANGERS - 1);
                    self.strangers
                        .push_front((from, now, Message::claims_to_be_open(bytes)));
                }
                None
            }
        }
    }

    pub fn has_peer(&self, mac: Mac) -> bool {
        self.peers.contains_key(&mac)
    }

    fn recipient(&self, radio: Mac) -> Option<Section> {
        self.names_recipients.then(|| recipient::section(radio))
    }

    /// Forgets what has timed out.
    pub fn expire(&mut self, now: Nanos) {
        self.peers
            .retain(|_, peer| now < peer.heard_at + PEER_TIMEOUT);
        self.handshakes.retain(|_, state| {
            now < state.quiet_until.max(state.answered_until) + CHALLENGE_LIFETIME
        });
        self.announced_at
            .retain(|_, at| now < *at + ANNOUNCEMENT_GAP);
        self.strangers.retain(|(_, at, _)| now < at + PEER_TIMEOUT);
        let before = self.announcements.len();
        self.announcements
            .retain(|mac, _| self.peers.contains_key(mac));
        self.announcements_changed |= self.announcements.len() != before;
    }

    pub fn describe(&self, now: Nanos, status: &mut Description) {
        let refused = Refusal::ALL.map(|refusal| (refusal.name(), self.refused[refusal as usize]));
        let counts = [("sent", self.sequence), ("accepted", self.accepted)]
            .into_iter()
            .chain(refused);
        status
            .messages
            .extend(counts.map(|(fate, count)| (fate.into(), count)));
        status
            .peers
            .extend(self.peers.iter().map(|(mac, peer)| PeerStatus {
                mac: mac.to_string(),
                address: peer.address.to_string(),
                silent_s: now.saturating_sub(peer.heard_at) as f64 / SECOND as f64,
            }));
        status
            .warnings
            .extend(self.strangers.iter().map(|(address, _, is_open)| {
                let (cause, fix) = match (self.keys.is_open(), is_open) {
                    (true, _) => (
                        "signs with a key while this node is open",
                        "give this node the key file, or make both open",
                    ),
                    (_, true) => ("is an open node", "give it this mesh's key file"),
                    _ => ("signs with another key", "give it this mesh's key file"),
                };
                format!("{address} {cause}, so its messages are ignored: {fix}")
            }));
        if self.keys.is_open() && self.peers.len() >= MAX_OPEN_PEERS {
            status.warnings.push(format!(
                "an open node takes {MAX_OPEN_PEERS} peers, and further ones get plain Wi-Fi: if they are real, give the mesh a key"
            ));
        }
    }

    fn max_peers(&self) -> usize {
        if self.keys.is_open() {
            MAX_OPEN_PEERS
        } else {
            MAX_NODES as usize
        }
    }

    fn admit(&mut self, now: Nanos, from: IpAddr, message: Message) -> Result<Message, Refusal> {
        if message.sender == self.mac {
            return Err(Refusal::Replayed);
        }
        let lane = usize::from(message.multicast);
        let proven = match self
            .peers
            .get_mut(&message.sender)
            .filter(|peer| peer.session == message.session)
        {
            Some(peer) if message.sequence <= peer.last_sequence[lane] => {
                return Err(Refusal::Replayed);
            }
            Some(peer) => {
                peer.last_sequence[lane] = message.sequence;
                (peer.address, peer.heard_at) = (from, now);
                true
            }
            None => self.accept_response(now, from, &message),
        };
        self.shake_hands(now, from, &message, proven);
        if proven {
            Ok(message)
        } else {
            Err(Refusal::Unproven)
        }
    }

    fn accept_response(&mut self, now: Nanos, from: IpAddr, message: &Message) -> bool {
        let answers = |(nonce, at): &mut (Vec<u8>, Nanos)| {
            now < *at + CHALLENGE_LIFETIME
                && message
                    .sections
                    .iter()
                    .any(|s| s.kind == RESPONSE && s.body == *nonce)
        };
        let answered = self
            .handshakes
            .get_mut(&message.sender)
            .and_then(|state| state.challenge.take_if(answers));
        let room = self.peers.len() < self.max_peers() || self.peers.contains_key(&message.sender);
        let accepted = answered.is_some() && room;
        if accepted {
            let peer = Peer {
                session: message.session,
                last_sequence: [message.sequence; 2],
                address: from,
                heard_at: now,
            };
            self.peers.insert(message.sender, peer);
        }
        accepted
    }

    /// Answers a challenge, and challenges a session that is not proven.
    fn shake_hands(&mut self, now: Nanos, from: IpAddr, message: &Message, proven: bool) {
        let challenge = message
            .sections
            .iter()
            .find(|section| section.kind == CHALLENGE);
        let full = self.handshakes.len() >= self.max_peers()
            && !self.handshakes.contains_key(&message.sender);
        if proven && challenge.is_none() {
            if let Some(state) = self.handshakes.get_mut(&message.sender) {
                state.response = None;
            }
            return;
        }
        if full {
            return;
        }
        let state = self.handshakes.entry(message.sender).or_default();
        let mut sections = Vec::new();
        if let Some(challenge) = challenge.filter(|_| now >= state.answered_until) {
            state.answered_until = now + HANDSHAKE_GAP;
            let response = Section {
                kind: RESPONSE,
                body: challenge.body.clone(),
            };
            state.response = Some((from, response.clone()));
            sections.extend([response, self.own.encode()]);
        }
        if !proven && now >= state.quiet_until {
            state.quiet_until = now + HANDSHAKE_GAP;
            // The nonce stays while it is fresh, or a slow link's answer would always be to the one before.
            state
                .challenge
                .take_if(|(_, at)| now >= *at + CHALLENGE_LIFETIME);
            let (nonce, _) = state.challenge.get_or_insert_with(|| {
                let mut nonce = Writer::default();
                nonce.u64(self.session).u64(self.sequence);
                (nonce.0, now)
            });
            sections.push(Section {
                kind: CHALLENGE,
                body: nonce.clone(),
            });
        }
        if !sections.is_empty() {
            sections.extend(self.recipient(message.sender));
            self.seal(Some(from), sections);
        }
    }

    fn seal(&mut self, to: Option<IpAddr>, sections: Vec<Section>) {
        self.sequence += 1;
        let message = Message {
            multicast: to.is_none(),
            sender: self.mac,
            session: self.session,
            sequence: self.sequence,
            sections,
        };
        self.outgoing.push_back(Datagram {
            to,
            bytes: message.seal(&self.keys),
        });
    }
}

#[cfg(test)]
mod tests;
