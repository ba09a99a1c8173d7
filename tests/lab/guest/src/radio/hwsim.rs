//! mac80211_hwsim's protocol for a medium in user space.

use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result};
use meshpace_air::NodeId;
use rustix::net::sockopt;

use super::Mac;
use crate::netlink::{ACK, Netlink, array, attribute, generic_body};

mod command {
    pub const REGISTER: u8 = 1;
    pub const FRAME: u8 = 2;
    pub const TX_INFO_FRAME: u8 = 3;
    pub const NEW_RADIO: u8 = 4;
}

mod attr {
    pub const RECEIVER: u16 = 1;
    pub const TRANSMITTER: u16 = 2;
    pub const FRAME: u16 = 3;
    pub const FLAGS: u16 = 4;
    pub const RX_RATE: u16 = 5;
    pub const SIGNAL: u16 = 6;
    pub const TX_INFO: u16 = 7;
    pub const COOKIE: u16 = 8;
    pub const REG_CUSTOM_REG: u16 = 12;
    pub const RADIO_NAME: u16 = 17;
    pub const NO_VIF: u16 = 18;
    pub const TX_INFO_FLAGS: u16 = 21;
    pub const PERM_ADDR: u16 = 22;
}

/// A full socket loses frames, so leave room for every burst.
const SOCKET_BYTES: usize = 128 << 20;

pub struct Hwsim {
    netlink: Netlink,
    family: u16,
}

/// A frame that a radio wants sent.
pub struct Transmission {
    pub transmitter: Mac,
    pub cookie: [u8; 8],
    pub bytes: Vec<u8>,
    /// The rate controller's retry chain.
    pub steps: [Step; 4],
}

#[derive(Clone, Copy)]
pub struct Step {
    pub index: u8,
    pub attempts: u8,
    pub flags: u16,
}

impl Step {
    pub const UNUSED: Self = Self {
        index: u8::MAX,
        attempts: 0,
        flags: 0,
    };
}

/// How a transmission ended, as hwsim's flags.
#[derive(Clone, Copy)]
pub enum Ending {
    Failed = 0,
    NeededNoAck = 2,
    Acked = 4,
}

pub fn radio_name(node: NodeId) -> String {
    format!("radio{node}")
}

impl Hwsim {
    /// Creates the radios and becomes their medium.
    pub fn create(radios: &[Mac]) -> Result<Self> {
        let mut netlink = Netlink::generic()?;
        sockopt::set_socket_recv_buffer_size_force(&netlink, SOCKET_BYTES)?;
        sockopt::set_socket_send_buffer_size_force(&netlink, SOCKET_BYTES)?;
        let family = netlink.family("MAC80211_HWSIM")?;
        for (node, mac) in radios.iter().enumerate() {
            // hwsim's own regulatory domain lets a radio start a mesh at 5 GHz.
            netlink
                .command(family, command::NEW_RADIO, ACK)
                .text(attr::RADIO_NAME, &radio_name(node))
                .bytes(attr::PERM_ADDR, mac)
                .u32(attr::REG_CUSTOM_REG, 0)
                .flag(attr::NO_VIF);
            netlink.exchange(|_| ()).context("cannot create a radio")?;
        }
        netlink.command(family, command::REGISTER, ACK);
        netlink.exchange(|_| ()).context("cannot be the medium")?;
        Ok(Self { netlink, family })
    }

    /// Readable while a transmission waits.
    pub fn readiness(&self) -> Result<OwnedFd> {
        Ok(self.netlink.as_fd().try_clone_to_owned()?)
    }

    pub fn next_transmission(&mut self) -> Result<Option<Transmission>> {
        // Other messages announce addresses, or are refusals by radios that are down.
        while let Some((kind, body)) = self.netlink.try_receive()? {
            if kind == self.family && body.first() == Some(&command::FRAME) {
                let transmission = parse(generic_body(body));
                return transmission.context("hwsim sent an odd frame").map(Some);
            }
        }
        Ok(None)
    }

    pub fn deliver(&mut self, receiver: Mac, frame: &[u8], rate_index: u8, signal_dbm: i32) {
        self.netlink
            .command(self.family, command::FRAME, 0)
            .bytes(attr::RECEIVER, &receiver)
            .bytes(attr::FRAME, frame)
            .u32(attr::RX_RATE, rate_index.into())
            .u32(attr::SIGNAL, signal_dbm as u32);
    }

    /// Answers a transmission with the attempts made at each rate.
    pub fn report(
        &mut self,
        sent: &Transmission,
        ending: Ending,
        steps: [Step; 4],
        signal_dbm: i32,
    ) {
        let steps = steps.map(|step| [step.index, step.attempts]);
        self.netlink
            .command(self.family, command::TX_INFO_FRAME, 0)
            .bytes(attr::TRANSMITTER, &sent.transmitter)
            .u32(attr::FLAGS, ending as u32)
            .bytes(attr::COOKIE, &sent.cookie)
            .u32(attr::SIGNAL, signal_dbm as u32)
            .bytes(attr::TX_INFO, steps.as_flattened());
    }

    /// Sends the deliveries and reports made so far, in one system call.
    pub fn flush(&mut self) -> Result<()> {
        self.netlink.flush()
    }
}

fn parse(attributes: &[u8]) -> Option<Transmission> {
    let rates: [u8; 8] = array(attribute(attributes, attr::TX_INFO)?)?;
    let flags: [u8; 12] = array(attribute(attributes, attr::TX_INFO_FLAGS)?)?;
    Some(Transmission {
        transmitter: array(attribute(attributes, attr::TRANSMITTER)?)?,
        cookie: array(attribute(attributes, attr::COOKIE)?)?,
        bytes: attribute(attributes, attr::FRAME)?.to_vec(),
        steps: std::array::from_fn(|step| Step {
            index: rates[2 * step],
            attempts: rates[2 * step + 1],
            flags: u16::from_ne_bytes([flags[3 * step + 1], flags[3 * step + 2]]),
        }),
    })
}
