//! `meshpace-liar IFACE ADDRESS` lies in place of a node's daemon, inside the lab's VM.

use std::{
    env, fs,
    net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket},
    time::Instant,
};

use anyhow::{Context, Result, bail, ensure};
use meshpace_liar::{GAP, Liar, Lie};

const PORT: u16 = 7468;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

fn main() -> Result<()> {
    let [interface, name] = &env::args().skip(1).collect::<Vec<_>>()[..] else {
        bail!("usage: meshpace-liar IFACE ADDRESS");
    };
    let path = format!("/sys/class/net/{interface}");
    let driver = fs::read_link(format!("{path}/device/subsystem")).unwrap_or_default();
    ensure!(
        driver.ends_with("mac80211_hwsim"),
        "{interface} is no simulated radio: this runs only in the lab's VM"
    );
    let read = |file| fs::read_to_string(format!("{path}/{file}"));
    let index = read("ifindex")?.trim().parse()?;
    let digits = read("address")?.trim().replace(':', "");
    let [_, _, mac @ ..] = u64::from_str_radix(&digits, 16)?.to_be_bytes();
    let name = name.parse().context("ADDRESS is no IP address")?;
    let mut liar = Liar::new(&Lie::ALL, mac, name);

    let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, PORT))?;
    socket.set_read_timeout(Some(GAP / 4))?;
    let (mut buffer, mut next_round) = (vec![0; 1 << 16], Instant::now());
    loop {
        let heard = socket.recv_from(&mut buffer).ok();
        let answer = heard.and_then(|(length, from)| liar.hear(from.ip(), &buffer[..length]));
        let mut datagrams = Vec::from_iter(answer);
        if Instant::now() >= next_round {
            next_round = Instant::now() + GAP;
            datagrams.extend(liar.lie());
        }
        for (to, bytes) in datagrams {
            let to: SocketAddr = match to.unwrap_or(ALL_NODES.into()) {
                IpAddr::V6(address) => SocketAddrV6::new(address, PORT, 0, index).into(),
                address => (address, PORT).into(),
            };
            // A peer with no route is only one fewer to lie to.
            drop(socket.send_to(&bytes, to));
        }
    }
}
