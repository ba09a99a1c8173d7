//! Replaces addresses by labels, and removes whatever looks like a key.

use std::net::IpAddr;

/// No address is written longer.
const LONGEST_ADDRESS: usize = 45;
/// This many hexadecimal digits in a row may be a key, or a part of one.
const SECRET_DIGITS: usize = 16;

pub fn disguise(text: &str) -> String {
    let (mut known, mut output, mut rest) = (Vec::new(), String::new(), text);
    while let Some(first) = rest.chars().next() {
        let digits = rest.bytes().take_while(u8::is_ascii_hexdigit).count();
        let mut length = digits.max(first.len_utf8());
        if digits >= SECRET_DIGITS {
            output += "(removed)";
        } else if let Some((end, address)) = leading_address(rest) {
            length = end;
            output +=
                &address.map_or_else(|| rest[..end].into(), |address| label(&mut known, address));
        } else {
            output += &rest[..length];
        }
        rest = &rest[length..];
    }
    output
}

/// Its kind, and its usual spelling.
type Address = (&'static str, String);

fn label(known: &mut Vec<Address>, address: Address) -> String {
    if !known.contains(&address) {
        known.push(address.clone());
    }
    let of_its_kind = known.iter().filter(|(kind, _)| *kind == address.0);
    format!(
        "{}-{}",
        address.0,
        1 + of_its_kind.take_while(|other| **other != address).count()
    )
}

/// The length of the address that `text` begins with, and that address unless every host has it.
fn leading_address(text: &str) -> Option<(usize, Option<Address>)> {
    let is_part = |byte: &u8| byte.is_ascii_hexdigit() || b":.-".contains(byte);
    let run = text
        .bytes()
        .take(LONGEST_ADDRESS)
        .take_while(is_part)
        .count();
    let is_end = |end: &usize| !text.as_bytes().get(*end).is_some_and(u8::is_ascii_hexdigit);
    (2..=run).rev().filter(is_end).find_map(|end| {
        let word = &text[..end];
        if let Ok(ip) = word.parse::<IpAddr>() {
            let is_common = ip.is_unspecified() || ip.is_loopback() || ip.is_multicast();
            let kind = if ip.is_ipv4() { "ipv4" } else { "ipv6" };
            return Some((end, (!is_common).then(|| (kind, ip.to_string()))));
        }
        // Names such as wlx001122aabbcc hold one without colons.
        let digits = word.replace([':', '-'], "").to_ascii_lowercase();
        let is_spelt = end == 12 || word.split([':', '-']).all(|part| part.len() == 2);
        (digits.len() == 12 && is_spelt && !word.contains('.'))
            .then_some((end, Some(("mac", digits))))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_address_keeps_one_label_and_a_key_goes() {
        let key = "5a".repeat(32);
        let text = format!(
            "node:10.0.0.7, 10.0.0.70/24 and 10.0.0.7:9468. [FD00:0::7]:1 is fd00::7; \
             02:BA:00:ff:01:00 → wlx02ba00ff0100. 0.0.0.0/0, 127.0.0.1, Linux 6.12.9, 1.50 ms, \"{key}\""
        );
        assert_eq!(
            super::disguise(&text),
            "node:ipv4-1, ipv4-2/24 and ipv4-1:9468. [ipv6-1]:1 is ipv6-1; \
             mac-1 → wlxmac-1. 0.0.0.0/0, 127.0.0.1, Linux 6.12.9, 1.50 ms, \"(removed)\""
        );
    }
}
