//! A bar for each case: bedeck's time as a share of its peer's.

use crate::measure::Case;

const LEFT: f64 = 260.0;
/// The length of the peer's time.
const WHOLE: f64 = 300.0;
const ROW: usize = 24;
const TOP: usize = 44;

pub fn draw(cases: &[Case]) -> String {
    let bar = |(index, case): (usize, &Case)| {
        let ((peer, peer_time), y) = (case.peer(), TOP + index * ROW);
        let share = case.ours / peer_time;
        let (length, colour) = (share.min(1.5) * WHOLE, if share <= 1.0 { "#2a7ab0" } else { "#d9822b" });
        let (name, label_x, baseline) = (case.name.replace('&', "&amp;"), LEFT + length.max(WHOLE) + 8.0, y + 13);
        format!(
            "<text x='{}' y='{baseline}' text-anchor='end'>{name}</text>\n\
             <rect x='{LEFT}' y='{y}' width='{WHOLE}' height='17' fill='#e4e4e4'/>\n\
             <rect x='{LEFT}' y='{}' width='{length:.0}' height='11' fill='{colour}'/>\n\
             <text x='{label_x:.0}' y='{baseline}'>{:.0}% of {peer}</text>\n",
            LEFT - 8.0,
            y + 3,
            share * 100.0
        )
    };
    let (bars, height) = (cases.iter().enumerate().map(bar).collect::<String>(), TOP + cases.len() * ROW + 8);
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='890' height='{height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='16' y='24' font-weight='bold'>bedeck's time against its peer's (grey). Shorter is faster, and orange is slower.</text>\n\
         {bars}</svg>\n"
    )
}
