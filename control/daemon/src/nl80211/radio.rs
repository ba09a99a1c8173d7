//! The radio under an interface, over nl80211.

mod aliases;
mod probe;

use std::io;

use meshpace_common::MILLISECOND;
use meshpace_core::{Generation, Mac, Rate, Station, Survey};
use netlink_packet_core::{DefaultNla, NLM_F_DUMP};

use super::numbers::ATTR_IFINDEX;
use crate::netlink::generic::{Attributes, Family, attribute};

const CMD_GET_INTERFACE: u8 = 5;
const CMD_NEW_INTERFACE: u8 = 7;
const CMD_GET_STATION: u8 = 17;
const CMD_GET_SURVEY: u8 = 50;

const ATTR_IFNAME: u16 = 4;
const ATTR_IFTYPE: u16 = 5;
const ATTR_MAC: u16 = 6;
const ATTR_STA_INFO: u16 = 21;
const ATTR_MNTR_FLAGS: u16 = 23;
const ATTR_SURVEY_INFO: u16 = 84;
const ATTR_SOCKET_OWNER: u16 = 204;

const IFTYPE_ADHOC: u32 = 1;
const IFTYPE_MONITOR: u32 = 6;
const MNTR_FLAG_OTHER_BSS: u16 = 4;

const STA_INFO_TX_BYTES: u16 = 3;
const STA_INFO_TX_BITRATE: u16 = 8;
const STA_INFO_TX_PACKETS: u16 = 10;
const STA_INFO_TX_RETRIES: u16 = 11;
const STA_INFO_TX_FAILED: u16 = 12;
const STA_INFO_TID_STATS: u16 = 31;
const STA_INFO_TX_DURATION: u16 = 39;
const TID_STATS_TXQ_STATS: u16 = 6;
const TXQ_STATS_BACKLOG_BYTES: u16 = 1;
const RATE_INFO_BITRATE32: u16 = 5;
/// The MCS attributes of 802.11n, ac, ax and be.
const RATE_INFO_MCS: [(u16, Generation); 4] = [
    (2, Generation::N),
    (6, Generation::Ac),
    (13, Generation::Ax),
    (19, Generation::Ax),
];

const SURVEY_INFO_IN_USE: u16 = 3;
const SURVEY_INFO_TIME: u16 = 4;
const SURVEY_INFO_TIME_BUSY: u16 = 5;
const SURVEY_INFO_TIME_TX: u16 = 8;

pub struct Radio {
    /// The interface's index.
    pub index: u32,
    /// Linux gives all access categories of an IBSS interface the same contention parameters.
    pub is_ibss: bool,
    nl80211: Family,
    interface: DefaultNla,
}

impl Radio {
    /// Fails if the interface is not wireless.
    pub fn open(index: u32) -> io::Result<Self> {
        let mut radio = Self {
            index,
            is_ibss: false,
            nl80211: Family::open("nl80211")?,
            interface: attribute(ATTR_IFINDEX, &index.to_ne_bytes()),
        };
        let kinds = radio.ask(CMD_GET_INTERFACE, 0, &[], |reply| reply.u32(ATTR_IFTYPE))?;
        radio.is_ibss = kinds == [IFTYPE_ADHOC];
        Ok(radio)
    }

    /// The indices of all Wi-Fi interfaces.
    pub fn all() -> Vec<u32> {
        let listed = Family::open("nl80211").and_then(|mut nl80211| {
            nl80211.request(CMD_GET_INTERFACE, NLM_F_DUMP, &[], |reply| {
                reply.u32(ATTR_IFINDEX)
            })
        });
        listed.unwrap_or_default()
    }

    /// Adds a monitor interface and returns its index. The kernel removes it when
    /// this value is dropped, even by `kill -9`.
    pub fn add_monitor(&mut self, name: &str, overhear: bool) -> io::Result<u32> {
        // One empty attribute, in the host's byte order.
        let other_bss = [4, MNTR_FLAG_OTHER_BSS].map(u16::to_ne_bytes).concat();
        let attributes = [
            attribute(ATTR_IFNAME, format!("{name}\0").as_bytes()),
            attribute(ATTR_IFTYPE, &IFTYPE_MONITOR.to_ne_bytes()),
            // Always given: by default a monitor also asks for every control frame.
            attribute(ATTR_MNTR_FLAGS, if overhear { &other_bss } else { &[] }),
            attribute(ATTR_SOCKET_OWNER, &[]),
        ];
        let indices = self.ask(CMD_NEW_INTERFACE, 0, &attributes, |reply| {
            reply.u32(ATTR_IFINDEX)
        })?;
        indices
            .first()
            .copied()
            .ok_or(io::ErrorKind::InvalidData.into())
    }

    pub fn stations(&mut self) -> io::Result<Vec<Station>> {
        self.ask(CMD_GET_STATION, NLM_F_DUMP, &[], station)
    }

    /// `None` if the driver has no survey of the channel in use.
    pub fn survey(&mut self) -> Option<Survey> {
        let surveys = self.ask(CMD_GET_SURVEY, NLM_F_DUMP, &[], |reply| {
            let info = reply.get(ATTR_SURVEY_INFO)?;
            let time = |kind| Some(info.u64(kind)?.wrapping_mul(MILLISECOND));
            info.get(SURVEY_INFO_IN_USE)?;
            Some(Survey {
                time: time(SURVEY_INFO_TIME)?,
                busy: time(SURVEY_INFO_TIME_BUSY)?,
                sending: time(SURVEY_INFO_TIME_TX)?,
            })
        });
        surveys.ok()?.pop()
    }

    fn ask<T>(
        &mut self,
        command: u8,
        flags: u16,
        more: &[DefaultNla],
        read: impl Fn(Attributes<'_>) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let attributes = [std::slice::from_ref(&self.interface), more].concat();
        self.nl80211.request(command, flags, &attributes, read)
    }
}

fn station(reply: Attributes<'_>) -> Option<Station> {
    let info = reply.get(ATTR_STA_INFO)?;
    let rate = info.get(STA_INFO_TX_BITRATE);
    let queues = info
        .get(STA_INFO_TID_STATS)
        .into_iter()
        .flat_map(Attributes::iter);
    Some(Station {
        mac: Mac(reply.array(ATTR_MAC)?),
        bitrate: rate
            .and_then(|rate| rate.u32(RATE_INFO_BITRATE32))
            .map(|units| Rate(f64::from(units) * 1e5)),
        generation: RATE_INFO_MCS
            .iter()
            .find_map(|&(mcs, generation)| rate?.get(mcs).map(|_| generation))
            .unwrap_or_default(),
        tx_bytes: info.u32(STA_INFO_TX_BYTES).unwrap_or(0),
        tx_packets: info.u32(STA_INFO_TX_PACKETS).unwrap_or(0),
        tx_retries: info.u32(STA_INFO_TX_RETRIES).unwrap_or(0),
        tx_failed: info.u32(STA_INFO_TX_FAILED).unwrap_or(0),
        backlog_bytes: queues
            .filter_map(|(_, tid)| tid.get(TID_STATS_TXQ_STATS)?.u32(TXQ_STATS_BACKLOG_BYTES))
            .sum(),
        tx_duration: info
            .u64(STA_INFO_TX_DURATION)
            .map(|micros| micros.wrapping_mul(1000)),
    })
}
