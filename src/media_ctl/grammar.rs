//! The pieces that arguments and listings are made of.

use super::{Route, Size, names};
use crate::uapi::subdev::{Fraction, Rect};

/// How far ahead the end of a word, a name or a bracket is looked for. This keeps scanning a listing linear.
const REACH: usize = 400;

/// Reads a text from left to right. Every step skips the spaces before what it reads, and gives `None` if that
/// is not there.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    /// The text that is left.
    pub rest: &'a str,
    /// What the latest step that failed was looking for, and in which text.
    missed: (Wanted, &'a str),
}

#[derive(Clone, Copy)]
enum Wanted {
    Mark(&'static str),
    OneOf(&'static str),
    Described(&'static str),
    /// Not a thing, but a whole complaint.
    Otherwise(&'static str),
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text, missed: (Wanted::Described("something else"), text) }
    }

    /// Says why the latest step failed.
    pub fn complaint(&self) -> String {
        let what = match self.missed.0 {
            Wanted::Mark(mark) => format!("{mark:?}"),
            Wanted::OneOf(list) => format!("one of {}", list.replace([' ', '|'], ", ")),
            Wanted::Described(what) => what.to_owned(),
            Wanted::Otherwise(complaint) => return complaint.to_owned(),
        };
        match self.missed.1.trim_start().chars().take(24).collect::<String>() {
            rest if rest.is_empty() => format!("expected {what} at the end"),
            rest => format!("expected {what} at {rest:?}"),
        }
    }

    /// Takes a step, or stays where it is and notes what was wanted.
    fn step<T>(&mut self, wanted: Wanted, step: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let rest = self.rest;
        step(self).or_else(|| {
            *self = Self { rest, missed: (wanted, rest) };
            None
        })
    }

    /// Takes a step whose failure is described as the lack of `what`.
    pub fn expect<T>(&mut self, what: &'static str, step: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.step(Wanted::Described(what), step)
    }

    /// Fails with a complaint that names no place.
    pub fn refuse<T>(&mut self, complaint: &'static str) -> Option<T> {
        self.step(Wanted::Otherwise(complaint), |_| None)
    }

    /// Reads these words in any case.
    pub fn eat(&mut self, words: &'static str) -> Option<&mut Self> {
        self.step(Wanted::Mark(words), |at| {
            for word in words.split(' ') {
                let (start, after) = at.rest.trim_start().split_at_checked(word.len())?;
                at.rest = start.eq_ignore_ascii_case(word).then_some(after)?;
            }
            Some(())
        })?;
        Some(self)
    }

    /// Reads the first of the choices that is there, and gives its index.
    pub fn eat_any(&mut self, choices: &[&'static str]) -> Option<usize> {
        choices.iter().position(|words| self.eat(words).is_some())
    }

    pub fn end(&mut self) -> Option<()> {
        self.rest.trim().is_empty().then_some(())
    }

    pub fn ahead(&self) -> &'a str {
        (0..=REACH.min(self.rest.len())).rev().find_map(|end| self.rest.get(..end)).unwrap_or_default()
    }

    /// Reads one or more characters that are `wanted`.
    pub fn take(&mut self, wanted: impl Fn(char) -> bool) -> Option<&'a str> {
        self.rest = self.rest.trim_start();
        let ahead = self.ahead();
        let (taken, rest) = self.rest.split_at(ahead.find(|c| !wanted(c)).unwrap_or(ahead.len()));
        self.rest = rest;
        (!taken.is_empty()).then_some(taken)
    }

    /// Reads up to the first `mark` after which `then` succeeds. A name may itself hold the mark.
    pub fn until<T>(&mut self, mark: &str, then: impl Fn(&mut Self) -> Option<T>) -> Option<(&'a str, T)> {
        let text = self.rest;
        self.ahead().match_indices(mark).find_map(|(at, _)| {
            let mut after = Self::new(&text[at + mark.len()..]);
            let value = then(&mut after)?;
            *self = after;
            Some((text[..at].trim(), value))
        })
    }

    /// Reads one or more items that commas separate.
    pub fn separated<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",").is_some() {
            items.push(item(self)?);
        }
        Some(items)
    }

    pub fn word(&mut self) -> Option<&'a str> {
        self.take(|c| c.is_ascii_alphanumeric() || c == '_')
    }

    /// A word such as `seq-tb`.
    pub fn hyphenated(&mut self) -> Option<&'a str> {
        self.take(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-')
    }

    /// A name from one of the lists in `names`, as its number.
    pub fn one_of(&mut self, list: &'static str) -> Option<u16> {
        self.step(Wanted::OneOf(list), |at| names::number_in(list, at.hyphenated()?))
    }

    pub fn number(&mut self) -> Option<u32> {
        self.expect("a number", |at| at.take(|c| c.is_ascii_digit())?.parse().ok())
    }

    fn offset(&mut self) -> Option<i32> {
        self.expect("a number", |at| at.take(|c| c.is_ascii_digit() || c == '-')?.parse().ok())
    }

    /// The quote that opens an entity's name.
    pub fn quote(&mut self) -> Option<&'static str> {
        const QUOTES: [&str; 2] = ["\"", "'"];
        Some(QUOTES[self.eat_any(&QUOTES)?])
    }

    /// `"name":0`, as listings and the kernel's log have it, or `'name':pad0` from before 2013.
    pub fn named_pad(&mut self) -> Option<(&'a str, u32)> {
        let quote = self.quote()?;
        self.until(quote, |at| {
            at.eat(":")?;
            at.eat("pad");
            at.number()
        })
    }

    /// `640x480`
    pub fn size(&mut self) -> Option<Size> {
        Some(Size(self.number()?, self.eat("x")?.number()?))
    }

    /// The size after a bus code: `/640x480`, or without the slash as before 2013.
    pub fn format_size(&mut self) -> Option<Size> {
        self.eat("/");
        self.size()
    }

    /// `(8,8)/640x480`
    pub fn rect(&mut self) -> Option<Rect> {
        let (left, top) = (self.eat("(")?.offset()?, self.eat(",")?.offset()?);
        let Size(width, height) = self.eat(")")?.eat("/")?.size()?;
        Some(Rect { left, top, width, height })
    }

    /// `1/30`
    pub fn interval(&mut self) -> Option<Fraction> {
        Some(Fraction { numerator: self.number()?, denominator: self.eat("/")?.number()? })
    }

    /// `0/1 -> 2/0`
    pub fn route(&mut self) -> Option<Route> {
        Some(Route {
            sink_pad: self.number()?,
            sink_stream: self.eat("/")?.number()?,
            source_pad: self.eat("->")?.number()?,
            source_stream: self.eat("/")?.number()?,
        })
    }

    /// `[1]`, as flags are in an argument.
    pub fn flag_number(&mut self) -> Option<u32> {
        let number = |word: &str| hex(word).or(word.parse().ok());
        let flags = self.eat("[")?.expect("flags, as a number", |at| number(at.hyphenated()?))?;
        self.eat("]").map(|_| flags)
    }

    /// `[ENABLED,IMMUTABLE]`, as flags are in a listing. `bits` gives what each word stands for.
    pub fn flag_names(&mut self, bits: impl Fn(&str) -> Option<u32>) -> Option<u32> {
        self.eat("[")?;
        let mut flags = 0;
        while self.eat("]").is_none() {
            flags |= bits(self.word()?)?;
            self.eat(",");
        }
        Some(flags)
    }
}

pub fn hex(word: &str) -> Option<u32> {
    u32::from_str_radix(word.strip_prefix("0x")?, 16).ok()
}
