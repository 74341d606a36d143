//! The bar chart of the ratios.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const LEFT: i32 = 500;
const TOP: i32 = 60;
const ROW: i32 = 36;
const BAR: i32 = 13;
/// Bars grow from the line at which two locks tie, by this many pixels for each doubling.
const DOUBLING: f64 = 55.0;
const TIE: i32 = LEFT + 200;
const SERIES: [(&str, RGBColor); 2] =
    [("new", RGBColor(0, 114, 178)), ("barging", RGBColor(230, 159, 0))];

/// Draws, for each workload, how many times faster each kind is than tokio.
pub fn draw(path: &Path, rows: &[(String, [Option<f64>; 2])]) -> Result<(), Box<dyn Error>> {
    let bottom = TOP + ROW * rows.len() as i32;
    let area = SVGBackend::new(path, (1070, bottom as u32 + 20)).into_drawing_area();
    area.fill(&WHITE)?;
    let text = |side| TextStyle::from(("sans-serif", 16)).pos(Pos::new(side, VPos::Center));
    area.draw_text(
        "Times faster than tokio (log scale; left of the line is slower)",
        &text(HPos::Left),
        (20, 25),
    )?;
    for ((name, colour), x) in SERIES.into_iter().zip([TIE, TIE + 140]) {
        area.draw(&Rectangle::new([(x, 19), (x + BAR, 19 + BAR)], colour.filled()))?;
        area.draw_text(name, &text(HPos::Left), (x + 20, 25))?;
    }
    for ((name, ratios), top) in rows.iter().zip((TOP..).step_by(ROW as usize)) {
        area.draw_text(name, &text(HPos::Right), (LEFT, top + BAR))?;
        for ((ratio, (_, colour)), y) in ratios.iter().zip(SERIES).zip([top, top + BAR + 1]) {
            let Some(ratio) = ratio else { continue };
            let end = TIE + (ratio.log2() * DOUBLING) as i32;
            let corners = [(end.min(TIE), y), (end.max(TIE), y + BAR)];
            area.draw(&Rectangle::new(corners, colour.filled()))?;
            let at = (end.max(TIE) + 6, y + BAR / 2);
            area.draw_text(&format!("{ratio:.2}"), &text(HPos::Left), at)?;
        }
    }
    area.draw(&PathElement::new([(TIE, TOP - 8), (TIE, bottom)], BLACK))?;
    Ok(area.present()?)
}
