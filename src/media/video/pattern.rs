//! The test picture: colour bars, a moving block, a name and a clock, all large enough to read in character cells.

use chrono::{NaiveTime, Timelike};

use super::{Yuv, font};

const WIDTH: usize = 640;
const HEIGHT: usize = 360;
const BACKGROUND: [u8; 3] = [36, 140, 122];
const WHITE: [u8; 3] = [235, 128, 128];
const AMBER: [u8; 3] = [184, 36, 162];
/// 75% bars in BT.601: white, yellow, cyan, green, magenta, red, blue, black.
const BARS: [[u8; 3]; 8] = [
    [180, 128, 128],
    [162, 44, 142],
    [131, 156, 44],
    [112, 72, 58],
    [84, 184, 198],
    [65, 100, 212],
    [35, 212, 114],
    [16, 128, 128],
];
const LARGEST_DOT: usize = 10;
const LONGEST_NAME: usize = 26;
const BLOCK: usize = 60;
/// The block crosses the picture and comes back in this time.
const SWING_MS: usize = 4000;

pub fn draw(name: &str, time: NaiveTime) -> Yuv {
    let mut picture = Yuv::filled(WIDTH, HEIGHT, BACKGROUND);
    let bar = WIDTH / BARS.len();
    for (number, colour) in BARS.into_iter().enumerate() {
        picture.paint(number * bar..(number + 1) * bar, 0..80, colour);
    }
    write(&mut picture, &name.chars().take(LONGEST_NAME).collect::<String>(), 100, WHITE);
    let millis = (time.nanosecond() / 1_000_000).min(999) as usize;
    write(&mut picture, &format!("{}.{}", time.format("%H:%M:%S"), millis / 100), 190, AMBER);
    let phase = (time.num_seconds_from_midnight() as usize * 1000 + millis) % SWING_MS;
    let left = (phase.min(SWING_MS - phase) * (WIDTH - BLOCK) / (SWING_MS / 2)) & !1;
    picture.paint(left..left + BLOCK, 280..280 + BLOCK, WHITE);
    picture
}

/// One centred line.
fn write(picture: &mut Yuv, text: &str, top: usize, colour: [u8; 3]) {
    let pitch = font::COLUMNS + 1;
    let dots = (text.chars().count() * pitch).max(1);
    let dot = (WIDTH / dots).min(LARGEST_DOT) & !1;
    let margin = (WIDTH - dots * dot + dot) / 2 / LARGEST_DOT * LARGEST_DOT;
    for (place, character) in text.chars().enumerate() {
        for (row, bits) in font::glyph(character).into_iter().enumerate() {
            for column in (0..font::COLUMNS).filter(|column| bits & (16 >> column) != 0) {
                let (x, y) = (margin + (place * pitch + column) * dot, top + row * dot);
                picture.paint(x..x + dot, y..y + dot, colour);
            }
        }
    }
}
