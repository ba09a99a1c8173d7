//! Text for the terminal.

use std::io::{self, Write};

use anyhow::Result;

/// A reader that leaves early, as `head` does, is no error.
pub fn print(text: &str) -> Result<()> {
    let mut output = io::stdout();
    let written = output.write_all(text.as_bytes());
    match written.and_then(|()| output.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Leaves the last of 80 columns free, as some terminals wrap on reaching it.
const WIDTH: usize = 79;
/// A MAC address fits.
const WIDEST_SQUEEZED: usize = 17;

/// "1 peer", "2 peers".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Breaks text between words, but not inside a `command` that fits a line.
pub fn wrap(indent: &str, text: &str) -> Vec<String> {
    let room = WIDTH - indent.len() - 2;
    let mut in_command = false;
    let phrases = text.split(|c| {
        in_command ^= c == '`';
        c == ' ' && !in_command
    });
    let words = phrases.flat_map(|phrase| phrase.split(move |c| c == ' ' && width(phrase) > room));
    let (mut lines, mut line) = (Vec::new(), String::from(indent));
    for word in words.map(|word| word.chars().collect::<Vec<_>>()) {
        for piece in word.chunks(room) {
            if width(&line) + piece.len() > WIDTH {
                lines.push(line.trim_end().into());
                line = format!("{indent}  ");
            }
            line.extend(piece.iter().chain(&[' ']));
        }
    }
    lines.push(line.trim_end().into());
    lines
}

fn width(text: &str) -> usize {
    text.chars().count()
}

fn widths<const N: usize>(rows: &[[String; N]]) -> [usize; N] {
    std::array::from_fn(|column| {
        rows.iter()
            .map(|row| width(&row[column]))
            .max()
            .unwrap_or(0)
    })
}

/// Pads each column to its widest cell.
pub fn table<const N: usize>(rows: &[[String; N]]) -> impl Iterator<Item = String> {
    let widths = widths(rows);
    rows.iter().map(move |row| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("  {cell:width$}"));
        cells.collect::<String>().trim_end().to_owned()
    })
}

/// A [`table`] that fits the screen. If it must, it closes up, and a long cell breaks its row.
pub fn narrow_table<const N: usize>(rows: &[[String; N]]) -> Vec<String> {
    if table(rows).all(|line| width(&line) <= WIDTH) {
        return table(rows).collect();
    }
    let (widths, mut lines) = (widths(rows), Vec::new());
    for row in rows {
        let (mut line, mut column) = (String::new(), 2);
        for (cell, widest) in row.iter().zip(widths).filter(|(_, widest)| *widest > 0) {
            let start = column.min(WIDTH.saturating_sub(width(cell)));
            if !cell.is_empty() {
                if !line.is_empty() && width(&line) >= start {
                    lines.push(std::mem::take(&mut line));
                }
                line = format!("{line:start$}{cell}");
            }
            column += widest.min(WIDEST_SQUEEZED) + 1;
        }
        lines.push(line);
    }
    lines
}
