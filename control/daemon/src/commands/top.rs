//! `meshpace top`: the status, redrawn every second.

use std::{
    io::{self, IsTerminal},
    time::Duration,
};

use anyhow::{Result, ensure};
use meshpace_core::status::Status;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::{Instant, sleep},
};

// Not nix's: that calls versioned symbols, which a static glibc for MIPS lacks.

use super::output::print;
use crate::export::status_socket;

const REFRESH: Duration = Duration::from_secs(1);
const KEY_POLL: Duration = Duration::from_millis(50);

/// The alternate screen, with keys read as they are pressed. Dropping it gives the terminal back.
struct Screen(Termios);

impl Screen {
    fn open() -> Result<Self> {
        let before = termios::tcgetattr(io::stdin())?;
        let mut raw = before.clone();
        raw.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
        raw.special_codes[SpecialCodeIndex::VMIN] = 0;
        raw.special_codes[SpecialCodeIndex::VTIME] = 0;
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw)?;
        let screen = Self(before);
        print("\x1b[?1049h\x1b[?25l")?;
        Ok(screen)
    }

    /// Columns and rows. A serial console reports neither.
    fn size() -> (usize, usize) {
        match termios::tcgetwinsize(io::stdout()).map(|size| (size.ws_col, size.ws_row)) {
            Ok((columns @ 2.., rows @ 2..)) => (columns.into(), rows.into()),
            _ => (80, 24),
        }
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // The terminal may have gone.
        let _ = print("\x1b[?25h\x1b[?1049l");
        let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
    }
}

pub async fn run() -> Result<()> {
    ensure!(
        io::stdin().is_terminal() && io::stdout().is_terminal(),
        "top needs a terminal: use `ssh -t`, or `meshpace status` in a script"
    );
    let (mut verdict, mut lines) = page(status_socket::read()?);
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let _screen = Screen::open()?;
    let (mut read_at, mut first, mut shown) = (Instant::now(), 0_usize, String::new());
    loop {
        if read_at.elapsed() >= REFRESH {
            read_at = Instant::now();
            let silent = |error| ("The daemon does not answer.".into(), format!("{error:#}"));
            (verdict, lines) = status_socket::read().map_or_else(silent, page);
        }
        let size = Screen::size();
        let mut keys = [0; 16];
        let pressed = nix::unistd::read(io::stdin(), &mut keys)?;
        first = match &keys[..pressed] {
            // Ctrl-C, Ctrl-D and Escape too.
            [b'q' | b'Q' | 3 | 4, ..] | [0x1b] => return Ok(()),
            [b'j', ..] | [0x1b, _, b'B', ..] => first + 1,
            [b'k', ..] | [0x1b, _, b'A', ..] => first.saturating_sub(1),
            b" " | b"\x1b[6~" => first + size.1 - 1,
            b"b" | b"\x1b[5~" => first.saturating_sub(size.1 - 1),
            _ => first,
        };
        let frame = frame(&verdict, &lines, &mut first, size);
        if frame != shown {
            print(&frame)?;
            shown = frame;
        }
        tokio::select! {
            () = sleep(KEY_POLL) => {}
            _ = terminate.recv() => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
        }
    }
}

/// The verdict and the rest. The busiest flows come first.
fn page(mut status: Status) -> (String, String) {
    for interface in &mut status.interfaces {
        let flows = &mut interface.flows;
        flows.sort_unstable_by(|a, b| b.rate_bps.total_cmp(&a.rate_bps));
    }
    let rest = super::status::interfaces(&status) + "\n" + &super::links::brief(&status);
    (super::status::verdict(&status), rest)
}

/// One screenful from line `first` on, which is moved back if it lies too far down.
fn frame(verdict: &str, page: &str, first: &mut usize, (columns, rows): (usize, usize)) -> String {
    let characters = |line: &str| line.chars().filter(|c| !c.is_control()).collect();
    let page: Vec<Vec<char>> = page.lines().map(characters).collect();
    // Long lines wrap, as the end of a warning is its fix.
    let lines = page.iter().flat_map(|line| {
        let pieces = line.chunks(columns.max(2) - 1).map(String::from_iter);
        pieces.chain(line.is_empty().then(String::new))
    });
    let lines: Vec<_> = lines.collect();
    *first = (*first).min(lines.len().saturating_sub(rows - 1));
    let shown = &lines[*first..lines.len().min(*first + rows - 1)];
    let mut title = format!(
        "{verdict}   lines {}-{} of {}   arrows scroll, q quits",
        *first + 1,
        *first + shown.len(),
        lines.len()
    );
    title.truncate(columns - 1);
    let body = shown.join("\x1b[K\n");
    format!("\x1b[H\x1b[7m{title} \x1b[0m\x1b[K\n{body}\x1b[J")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_frame_fits_the_screen_and_scrolls_no_further_than_the_end() {
        let mut first = 99;
        let frame = super::frame(
            "All is well.",
            "one\n\nabc\x1b[2Jdefgh\nlast",
            &mut first,
            (9, 4),
        );
        assert_eq!(first, 2);
        assert!(frame.ends_with("\nabc[2Jde\x1b[K\nfgh\x1b[K\nlast\x1b[J"));
        assert_eq!(frame.lines().count(), 4);
    }
}
