//! The liar as a simulated node's software.

use std::net::IpAddr;

use meshpace_formats::DaemonAction;
use meshpace_liar::{Datagram, GAP, Liar, Lie};
use meshpace_sim::{
    Packet,
    software::{Departure, Host, Mac, Recipient, Setup, Software, Verdict},
};

const PORT: u16 = 7468;

struct Node {
    liar: Liar,
    next_round: u64,
}

pub fn liar(setup: &Setup, lies: &[Lie]) -> Box<dyn Software> {
    Box::new(Node {
        liar: Liar::new(lies, setup.addresses.mac, setup.addresses.ipv4.into()),
        next_round: 0,
    })
}

fn send(host: &mut dyn Host, datagrams: impl IntoIterator<Item = Datagram>) {
    for (to, bytes) in datagrams {
        host.send(
            to.map_or(Recipient::Link, Recipient::Address),
            PORT,
            0,
            &bytes,
        );
    }
}

impl Software for Node {
    fn egress(&mut self, _now: u64, _packet: &Packet, _next_hop: Mac) -> Verdict {
        Verdict::Send(Departure::default())
    }

    fn ingress(&mut self, _now: u64, _packet: &Packet, _from: Mac) {}

    fn next_wake(&self) -> Option<u64> {
        Some(self.next_round)
    }

    fn wake(&mut self, now: u64, host: &mut dyn Host) {
        self.next_round = now + GAP.as_nanos() as u64;
        send(host, self.liar.lie());
    }

    fn datagram(&mut self, _now: u64, from: IpAddr, bytes: &[u8], host: &mut dyn Host) {
        send(host, self.liar.hear(from, bytes));
    }

    fn signal(&mut self, _now: u64, _action: DaemonAction, _host: &mut dyn Host) {}

    fn limit_mbps(&self, _now: u64, _: IpAddr, _: IpAddr, _next_hop: Mac) -> Option<f64> {
        None
    }

    fn status(&self, _now: u64) -> Option<serde_json::Value> {
        None
    }
}
