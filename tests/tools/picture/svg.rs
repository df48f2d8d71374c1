//! Turns screens of two terminals into an SVG that shows them one after another.

use std::fmt::Write;

use vt100::{Cell, Color, Screen};

use crate::{AGENT_ROWS, COLUMNS, CONSOLE_ROWS};

/// A cell's size in pixels.
const CELL: (f32, f32) = (8.4, 17.0);
const BACKGROUND: &str = "#16181d";
const FRAME_SECONDS: usize = 5;

pub struct Frame {
    pub caption: &'static str,
    pub agent: Screen,
    pub console: Screen,
}

/// A viewer that plays no animation shows the last frame.
pub fn animation(frames: &[Frame]) -> String {
    let (width, height) =
        (f32::from(COLUMNS + 2) * CELL.0, f32::from(AGENT_ROWS + CONSOLE_ROWS + 4) * CELL.1);
    let (count, share) = (frames.len(), 100.0 / frames.len() as f32);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width:.0} {height:.0}\" font-size=\"14\" \
         font-family=\"DejaVu Sans Mono, Menlo, Consolas, monospace\" xml:space=\"preserve\">\n\
         <style>g{{animation:turn {}s step-end infinite}}@keyframes turn{{0%{{opacity:1}}{share:.2}%,100%{{opacity:0}}}}</style>\n",
        count * FRAME_SECONDS
    );
    for (index, Frame { caption, agent, console }) in frames.iter().enumerate() {
        let (ahead, rule) = ((count - index) * FRAME_SECONDS, f32::from(AGENT_ROWS + 3) * CELL.1);
        writeln!(
            svg,
            "<g style=\"animation-delay:-{ahead}s\"><rect width=\"100%\" height=\"100%\" rx=\"6\" fill=\"{BACKGROUND}\"/>\
             <text x=\"8.4\" y=\"22\" fill=\"#f0c674\" font-weight=\"bold\">{}/{count}  {caption}</text>\
             <path d=\"M0 34H{width:.0}M0 {rule:.0}H{width:.0}\" stroke=\"#7d8590\"/>",
            index + 1
        )
        .unwrap();
        draw(&mut svg, agent, 2, AGENT_ROWS);
        draw(&mut svg, console, AGENT_ROWS + 3, CONSOLE_ROWS);
        svg += "</g>\n";
    }
    svg + "</svg>\n"
}

fn colour(cell: &Cell) -> &'static str {
    match cell.fgcolor() {
        Color::Idx(1) => "#f47067",
        Color::Idx(2) => "#6bc46d",
        Color::Idx(5) => "#dcbdfb",
        Color::Idx(6) => "#56d4dd",
        _ if cell.dim() => "#7d8590",
        _ => "#d8dee9",
    }
}

fn draw(svg: &mut String, screen: &Screen, top: u16, rows: u16) {
    for row in 0..rows {
        let cells: Vec<_> =
            (0..COLUMNS).map(|column| (column, screen.cell(row, column).unwrap())).collect();
        let look = |cell: &Cell| (colour(cell), cell.bold(), cell.inverse());
        for run in cells.chunk_by(|(_, one), (_, next)| look(one) == look(next)) {
            let (colour, bold, inverse) = look(run[0].1);
            let (x, y, length) = (
                f32::from(run[0].0 + 1) * CELL.0,
                (f32::from(top + row) + 0.5) * CELL.1,
                run.len() as f32 * CELL.0,
            );
            let text: String = run
                .iter()
                .map(|(_, cell)| if cell.has_contents() { cell.contents() } else { " " })
                .collect();
            if inverse {
                writeln!(svg, "<rect x=\"{x:.1}\" y=\"{y}\" width=\"{length:.1}\" height=\"{}\" fill=\"{colour}\"/>", CELL.1).unwrap();
            }
            if !text.trim().is_empty() {
                let (fill, weight) = (
                    if inverse { BACKGROUND } else { colour },
                    if bold { " font-weight=\"bold\"" } else { "" },
                );
                let text = text.replace('&', "&amp;").replace('<', "&lt;").replace(' ', "\u{a0}");
                writeln!(svg, "<text x=\"{x:.1}\" y=\"{}\" textLength=\"{length:.1}\" fill=\"{fill}\"{weight}>{text}</text>", y + 13.0).unwrap();
            }
        }
    }
}
