//! Cuts a line into words: quotes, comma lists and comments.

use std::{borrow::Cow, ops::Range};

#[derive(Debug, Clone, Default)]
pub struct Word {
    /// The parts between unquoted commas. There is always one.
    pub items: Vec<String>,
    pub span: Range<usize>,
    /// Where the last item starts in the line.
    pub last_item: usize,
    /// Some of it is in quotes, so it is no keyword.
    pub quoted: bool,
    /// It starts with an unquoted `--`.
    pub is_option: bool,
    /// The line ended inside its quotes.
    pub unclosed: bool,
}

impl Word {
    pub fn text(&self) -> String {
        self.items.join(",")
    }
}

/// The mark that ends a quotation. An apostrophe inside a name opens none.
fn closing(mark: char, at_start: bool) -> Option<char> {
    match mark {
        '"' => Some('"'),
        '“' => Some('”'),
        '\'' if at_start => Some('\''),
        _ => None,
    }
}

pub fn split(line: &str) -> Vec<Word> {
    let mut words = Vec::new();
    let mut at = 0;
    loop {
        let rest = line[at..].trim_start();
        if rest.is_empty() || rest.starts_with('#') {
            return words;
        }
        let word = read_word(line, line.len() - rest.len());
        at = word.span.end;
        words.push(word);
    }
}

fn read_word(line: &str, start: usize) -> Word {
    let mut word = Word { last_item: start, is_option: line[start..].starts_with("--"), ..Word::default() };
    let mut characters = line[start..].char_indices().map(|(at, c)| (start + at, c)).peekable();
    let mut item = String::new();
    let mut open = None;
    let mut end = line.len();
    while let Some((at, c)) = characters.next() {
        match open {
            Some(mark) if c == mark => open = None,
            Some('"') if c == '\\' => item.push(characters.next_if(|(_, c)| "\"\\".contains(*c)).map_or(c, |(_, c)| c)),
            Some(_) => item.push(c),
            None if c.is_whitespace() => {
                end = at;
                break;
            }
            None if c == ',' => {
                word.items.push(std::mem::take(&mut item));
                let next = line[at + 1..].trim_start();
                word.last_item = at + 1;
                if !next.starts_with("--") && !next.starts_with('#') {
                    while characters.next_if(|(_, c)| c.is_whitespace()).is_some() {}
                    word.last_item = line.len() - next.len();
                }
            }
            None => match closing(c, item.is_empty() || item.ends_with('=')) {
                None => item.push(c),
                mark => (open, word.quoted) = (mark, true),
            },
        }
    }
    word.items.push(item);
    Word { span: start..end, unclosed: open.is_some(), ..word }
}

/// The line without its comment and the space around it.
pub fn without_comment(line: &str) -> &str {
    line[..split(line).last().map_or(0, |word| word.span.end)].trim()
}

/// `text` as one word of a line.
pub fn quote(text: &str) -> Cow<'_, str> {
    let special = |c: char| c.is_whitespace() || "\"“',#&".contains(c);
    if text.is_empty() || text.starts_with("--") || text.contains(special) {
        format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")).into()
    } else {
        text.into()
    }
}
