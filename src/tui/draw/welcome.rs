//! What a newcomer to the demo should try.

use ratatui::{layout::Rect, text::Line};

use super::canvas::{Canvas, cells, take_bottom};
use crate::tui::{
    app::{App, Demo},
    commands::Command,
    theme::Tone,
};

/// What the activity list keeps for itself.
const LEAST_LEFT: u16 = 5;

pub fn draw(canvas: &mut Canvas<'_>, area: &mut Rect, app: &App) {
    let mut lines: Vec<Line<'_>> = vec!["A server and colleagues are simulated. Try:".into()];
    let tips = [
        (Command::Talk, "call the selected group and talk"),
        (Command::RemoteSelect, "change a colleague's selected group"),
        (Command::Guide, "take the tour: a guided test case"),
        (Command::Trace, "see the messages on the wire"),
    ];
    lines.extend(tips.map(|(command, tip)| {
        Line::from(vec![canvas.strong(Tone::Accent, format!("{:>6}  ", canvas.keys.label(command))), tip.into()])
    }));
    if app.demo == Some(Demo::NoConfiguration) {
        lines.push(canvas.span(Tone::Muted, "No configuration found: mcxterm init makes one").into());
    }
    let height = cells(lines.len() + 2);
    if area.height >= height + LEAST_LEFT {
        let close = vec![canvas.key(Command::Back), canvas.span(Tone::Muted, " hides")];
        let inner = canvas.frame(
            take_bottom(area, height),
            None,
            vec![canvas.strong(Tone::Warning, "This is the demo")],
            close,
        );
        canvas.put_all(inner, lines);
    }
}
