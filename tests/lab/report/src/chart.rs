//! Line charts as SVG.

use std::ops::Range;

use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::runs::short_name;

const WIDTH: u32 = 460;
const HEIGHT: u32 = 280;
const KEY_ROW_HEIGHT: u32 = 22;
const KEY_WIDTH: u32 = 180;
/// Okabe and Ito's colours, which colour-blind readers can tell apart, and two dark ones.
const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(51, 34, 136),
    RGBColor(102, 51, 0),
];
const OTHERS: RGBColor = RGBColor(185, 190, 196);
const INK: RGBColor = RGBColor(60, 66, 74);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(crate) struct Line {
    /// An index into the figure's key.
    pub series: usize,
    pub dashed: bool,
    pub points: Vec<(f64, f64)>,
}

pub(crate) struct Axis {
    pub label: &'static str,
    pub range: Range<f64>,
    /// The values are base-10 logarithms.
    pub logarithmic: bool,
}

/// Charts that share their axes and their key.
pub(crate) struct Figure {
    pub x: Axis,
    pub y: Axis,
    /// The name of each series.
    pub key: Vec<String>,
    /// What dashed lines show.
    pub dashes: &'static str,
    /// Shades x from 0 to here.
    pub warmup: f64,
    /// Values of x that get a vertical line.
    pub marks: Vec<f64>,
    /// Each chart's title and lines.
    pub charts: Vec<(String, Vec<Line>)>,
}

fn colour(series: usize) -> RGBColor {
    PALETTE.get(series).copied().unwrap_or(OTHERS)
}

impl Figure {
    /// The text, colour and dashedness of each entry of the key.
    fn key_entries(&self) -> Vec<(String, RGBColor, bool)> {
        let mut entries: Vec<_> = self
            .key
            .iter()
            .zip(PALETTE)
            .map(|(name, colour)| (name.clone(), colour, false))
            .collect();
        if self.key.len() > PALETTE.len() {
            entries.push((
                format!("{} more", self.key.len() - PALETTE.len()),
                OTHERS,
                false,
            ));
        }
        if self
            .charts
            .iter()
            .flat_map(|(_, lines)| lines)
            .any(|line| line.dashed)
        {
            entries.push((self.dashes.into(), INK, true));
        }
        entries
    }

    /// The key and a grid of charts, for the page.
    pub fn markup(&self) -> Markup {
        html! {
            ul.key {
                @for (name, RGBColor(red, green, blue), dashed) in self.key_entries() {
                    li { i.dashed[dashed] style={ "border-color: rgb(" (red) "," (green) "," (blue) ")" } {} (name) }
                }
            }
            div.charts {
                @for (title, lines) in &self.charts {
                    figure {
                        figcaption { (title) }
                        (PreEscaped(svg((WIDTH, HEIGHT), |area| self.draw(area, lines))))
                    }
                }
            }
        }
    }

    fn draw(&self, area: &Area, lines: &[Line]) -> Drawn {
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(20)
            .x_label_area_size(38)
            .y_label_area_size(56)
            .build_cartesian_2d(self.x.range.clone(), self.y.range.clone())?;
        let Range {
            start: bottom,
            end: top,
        } = self.y.range;
        if self.warmup > 0.0 {
            chart.draw_series([Rectangle::new(
                [(0.0, bottom), (self.warmup, top)],
                BLACK.mix(0.05).filled(),
            )])?;
        }
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .axis_style(OTHERS)
            .label_style(("sans-serif", 15, &INK))
            .x_labels(self.x.ticks())
            .y_labels(self.y.ticks())
            .x_label_formatter(&|&value| self.x.tick_label(value))
            .y_label_formatter(&|&value| self.y.tick_label(value))
            .x_desc(self.x.label)
            .y_desc(self.y.label)
            .draw()?;
        chart.draw_series(
            self.marks
                .iter()
                .map(|&x| PathElement::new([(x, bottom), (x, top)], INK.mix(0.5))),
        )?;
        // The named series go on top of the grey ones.
        for line in lines.iter().rev() {
            let named = line.series < PALETTE.len();
            let style = colour(line.series).stroke_width(if named && !line.dashed { 2 } else { 1 });
            let points = line.points.iter().map(|&(x, y)| (x, y.clamp(bottom, top)));
            if line.points.len() == 1 {
                chart.draw_series(points.map(|point| Circle::new(point, 1, style.filled())))?;
            } else if line.dashed {
                chart.draw_series(DashedLineSeries::new(points, 5, 3, style))?;
            } else {
                chart.draw_series(LineSeries::new(points, style))?;
            }
        }
        Ok(())
    }
}

impl Axis {
    fn ticks(&self) -> usize {
        // One for each decade.
        if self.logarithmic {
            (self.range.end - self.range.start) as usize + 1
        } else {
            8
        }
    }

    fn tick_label(&self, value: f64) -> String {
        let value = if self.logarithmic {
            10_f64.powf(value)
        } else {
            value
        };
        format!("{value:.4}")
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned()
    }
}

/// Figures that share a key, as one image with their titles and that key.
pub(crate) fn panels(figures: &[Figure], most_columns: usize) -> String {
    let all: Vec<_> = figures
        .iter()
        .flat_map(|figure| figure.charts.iter().map(move |chart| (figure, chart)))
        .collect();
    let columns = all.len().min(most_columns).max(1);
    let rows = all.len().div_ceil(columns).max(1);
    let (width, height) = (
        WIDTH * columns as u32,
        (HEIGHT + KEY_ROW_HEIGHT) * rows as u32,
    );
    let entries = figures.first().map(Figure::key_entries).unwrap_or_default();
    let entries_a_row = width / KEY_WIDTH;
    let key_height = KEY_ROW_HEIGHT * (entries.len() as u32).div_ceil(entries_a_row) + 10;
    svg((width, height + key_height), |area| {
        let (charts, key) = area.split_vertically(height);
        for (panel, (figure, (title, lines))) in
            charts.split_evenly((rows, columns)).iter().zip(all)
        {
            figure.draw(&panel.titled(title, ("sans-serif", 18))?, lines)?;
        }
        for (index, (name, colour, dashed)) in (0..).zip(entries) {
            let (x, y) = (
                (40 + index % entries_a_row * KEY_WIDTH) as i32,
                (10 + index / entries_a_row * KEY_ROW_HEIGHT) as i32,
            );
            let (gap, thickness) = if dashed { (3, 1) } else { (0, 2) };
            for dash in [[(x, y), (x + 11 - gap, y)], [(x + 11, y), (x + 22, y)]] {
                key.draw(&PathElement::new(dash, colour.stroke_width(thickness)))?;
            }
            key.draw_text(
                &short_name(&name),
                &("sans-serif", 15, &INK).into_text_style(&key),
                (x + 28, y - 5),
            )?;
        }
        Ok(())
    })
}

fn svg(size: (u32, u32), draw: impl FnOnce(&Area) -> Drawn) -> String {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
    area.fill(&WHITE)
        .and_then(|()| draw(&area))
        .and_then(|()| area.present())
        .expect("writing to a string cannot fail");
    drop(area);
    text
}
