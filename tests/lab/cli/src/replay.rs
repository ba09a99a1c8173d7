//! Runs the monitor's parser over a capture, and prints tshark's columns.

use anyhow::{Context, Result, bail, ensure};
use meshpace_common::overhear::Station;
use meshpace_common::overhear::wifi::{Frame, Radiotap};
use pcap_file::{DataLink, pcap::PcapReader};
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::Path;

const HEADER: &str = "frame.number\tradiotap.length\twlan.fc.type\twlan.ra\twlan.ta\twlan.seq\twlan.fc.retry\twlan.fc.protected";

pub fn run(path: &Path) -> Result<()> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    match replay(file, &mut BufWriter::new(io::stdout().lock())) {
        // As in `lab replay FILE | head`.
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe) => {
            Ok(())
        }
        outcome => outcome.with_context(|| path.display().to_string()),
    }
}

fn replay(capture: impl Read, out: &mut impl Write) -> Result<()> {
    let Ok(mut reader) = PcapReader::new(capture) else {
        bail!("this is no pcap file; convert pcapng or gzip with `editcap -F pcap IN OUT`");
    };
    let link = reader.header().datalink;
    ensure!(
        link == DataLink::IEEE802_11_RADIOTAP,
        "its link type is {link:?}, not radiotap; capture on a monitor interface"
    );
    writeln!(out, "{HEADER}")?;
    let mut number = 0;
    // Raw, because a snap length makes records that the checked form refuses.
    while let Some(record) = reader.next_raw_packet() {
        number += 1;
        let Ok(record) = record else {
            bail!("the file is cut or damaged at frame {number}");
        };
        writeln!(out, "{number}\t{}", columns(&record.data).join("\t"))?;
    }
    Ok(out.flush()?)
}

/// What the parser does not read stays empty.
fn columns(bytes: &[u8]) -> [String; 7] {
    let mut columns: [String; 7] = Default::default();
    if let Some(radiotap) = Radiotap::parse(bytes) {
        columns[0] = radiotap.length.to_string();
        columns[1].extend(radiotap.frame_type(bytes).map(|kind| kind.to_string()));
    }
    if let Some(frame) = Frame::parse(bytes) {
        let address = |station: Station| station.octets().map(|x| format!("{x:02x}")).join(":");
        columns[2..].clone_from_slice(&[
            address(frame.receiver),
            address(frame.transmitter),
            frame.sequence.to_string(),
            u8::from(frame.is_retry()).to_string(),
            u8::from(frame.is_protected()).to_string(),
        ]);
    }
    columns
}

#[cfg(test)]
mod tests {
    use super::*;
    use meshpace_formats::pcap::file_header;

    fn capture(frames: &[&[u8]]) -> Vec<u8> {
        let mut file = file_header();
        for frame in frames {
            let length = 8 + frame.len() as u32;
            file.extend([0, 0, length, 2000].map(u32::to_le_bytes).concat());
            file.extend([0, 0, 8, 0, 0, 0, 0, 0]);
            file.extend(*frame);
        }
        file
    }

    fn text(file: &[u8]) -> Result<String> {
        let mut out = Vec::new();
        replay(file, &mut out)?;
        Ok(String::from_utf8(out)?)
    }

    #[test]
    fn prints_a_row_for_every_frame() {
        let retry = [
            &[8, 0x48, 0, 0][..],
            &[2; 6],
            &[0xab; 6],
            &[0; 6],
            &[0x70, 5],
        ]
        .concat();
        let ack = [0xd4, 0, 0, 0, 2, 2, 2, 2, 2, 2];
        assert_eq!(
            text(&capture(&[&retry, &ack, &[]])).unwrap(),
            format!(
                "{HEADER}\n1\t8\t2\t02:02:02:02:02:02\tab:ab:ab:ab:ab:ab\t87\t1\t1\n\
                 2\t8\t1\t\t\t\t\t\n3\t8\t\t\t\t\t\t\n"
            )
        );
    }

    #[test]
    fn says_what_is_wrong_with_a_file() {
        let whole = capture(&[&[0; 30]]);
        let mut ethernet = whole.clone();
        ethernet[20] = 1;
        for (file, cause) in [
            (&b"\n\r\r\n"[..], "editcap"),
            (&ethernet, "not radiotap"),
            (&whole[..50], "at frame 1"),
        ] {
            let error = text(file).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
