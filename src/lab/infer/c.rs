//! Reads enough of C to find a driver's constants, and the words around each.
//!
//! It runs no preprocessor: both branches of an `#if` count, and the kernel's headers are not read.

use std::cell::Cell;
use std::collections::HashMap;

/// Units that the kernel's headers define.
const UNITS: &[(&str, i64)] = &[
    ("KILO", 1000),
    ("HZ_PER_KHZ", 1000),
    ("KHZ_PER_MHZ", 1000),
    ("MEGA", 1_000_000),
    ("HZ_PER_MHZ", 1_000_000),
    ("GIGA", 1_000_000_000),
    ("HZ_PER_GHZ", 1_000_000_000),
];
const TYPES: &[&str] = &["u8", "u16", "u32", "u64", "s32", "s64", "int", "long", "unsigned"];
/// From the loosest to the tightest.
const OPERATORS: &[&[&str]] = &[&["|"], &["&"], &["<<", ">>"], &["+", "-"], &["*", "/"]];
const PAIRS: &[&str] = &["==", "!=", "<<", ">>", "->", "&&", "||", "<=", ">="];
/// The most operands in one expression, macros included, which also ends a macro that names itself.
const FUEL: u32 = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    Word(String),
    Number(i64),
    Text(String),
    Sign(String),
    /// Follows a brace in the first column, which ends a function or a table.
    End,
}

impl Token {
    pub fn is(&self, text: &str) -> bool {
        matches!(self, Self::Word(own) | Self::Sign(own) if own == text)
    }

    pub fn word(&self) -> Option<&str> {
        if let Self::Word(word) = self { Some(word) } else { None }
    }
}

/// A constant expression where the code uses it. The names are in lower case, or empty.
#[derive(Clone, Debug, Default)]
pub struct Constant {
    pub value: i64,
    /// The index of its first token.
    pub at: usize,
    /// The macro that it starts with.
    pub name: String,
    /// What it is assigned to, or else the first name in its statement.
    pub subject: String,
    /// The function or table that it is in.
    pub within: String,
    /// The function that it is passed to.
    pub callee: String,
    /// Whether it is tested for equality.
    pub compared: bool,
}

struct Macro {
    parameters: Option<Vec<String>>,
    body: Vec<Token>,
}

#[derive(Default)]
pub struct Code {
    /// Everything outside comments and directives.
    pub tokens: Vec<Token>,
    pub constants: Vec<Constant>,
    macros: HashMap<String, Macro>,
}

impl Code {
    pub fn read(source: &str) -> Self {
        let mut code = Self::default();
        for line in without_comments(source).replace("\\\n", " ").lines() {
            match line.trim_start().strip_prefix('#') {
                Some(directive) => code.define(directive.trim_start()),
                None => code.tokens.extend(tokens(line)),
            }
            if line.starts_with('}') {
                code.tokens.push(Token::End);
            }
        }
        code.define_enumerators();
        code.constants = code.find_constants();
        code
    }

    /// Whether any name in the code holds `part`.
    pub fn mentions(&self, part: &str) -> bool {
        let bodies = self.macros.values().flat_map(|definition| &definition.body);
        self.tokens.iter().chain(bodies).filter_map(Token::word).any(|word| word.contains(part))
    }

    /// The string that a token is, or that it is a macro for.
    pub fn text<'a>(&'a self, token: &'a Token) -> Option<&'a str> {
        let body = token.word().and_then(|word| self.macros.get(word)?.body.first());
        if let Token::Text(text) = body.unwrap_or(token) { Some(text) } else { None }
    }

    /// Each call of a function whose name passes `wanted`: that name, and each argument's tokens.
    pub fn calls(&self, wanted: impl Fn(&str) -> bool) -> Vec<(&str, Vec<&[Token]>)> {
        let call = |at: usize| {
            let name = self.tokens[at].word().filter(|name| wanted(name))?;
            Some((name, arguments(&self.tokens[at + 1..])?.0))
        };
        (0..self.tokens.len()).filter_map(call).collect()
    }

    /// The tokens from `at` to the end of the function or table.
    pub fn rest(&self, at: usize) -> &[Token] {
        self.tokens[at..].split(|token| *token == Token::End).next().unwrap_or_default()
    }

    fn define(&mut self, directive: &str) {
        let Some(definition) = directive.strip_prefix("define").map(str::trim_start) else { return };
        let all = tokens(definition);
        let Some((Token::Word(name), rest)) = all.split_first() else { return };
        let list = arguments(rest).filter(|_| definition[name.len()..].starts_with('('));
        let body = rest[list.as_ref().map_or(0, |(_, length)| *length)..].to_vec();
        let names =
            |list: Vec<&[Token]>| list.concat().iter().filter_map(Token::word).map(str::to_owned).collect();
        let parameters = list.map(|(list, _)| names(list));
        self.macros.entry(name.clone()).or_insert(Macro { parameters, body });
    }

    fn define_enumerators(&mut self) {
        for at in 0..self.tokens.len() {
            let rest = &self.tokens[at..];
            let open = rest.iter().take(3).position(|token| token.is("{"));
            let Some(open) = open.filter(|_| rest[0].is("enum")) else { continue };
            let list = rest[open + 1..].split(|token| token.is("}")).next().unwrap_or_default();
            let mut next = 0;
            for entry in list.split(|token| token.is(",")) {
                let Some(name) = entry.first().and_then(Token::word) else { continue };
                let given = entry.get(2..).and_then(|tokens| self.evaluate(tokens));
                let value = given.map_or(next, |(value, _)| value);
                self.macros
                    .insert(name.to_owned(), Macro { parameters: None, body: vec![Token::Number(value)] });
                next = value.wrapping_add(1);
            }
        }
    }

    /// The value and the length of the longest constant expression at the start of `tokens`.
    fn evaluate(&self, tokens: &[Token]) -> Option<(i64, usize)> {
        Evaluation { code: self, bound: Vec::new(), fuel: &Cell::new(FUEL) }.expression(tokens, 0)
    }

    fn find_constants(&self) -> Vec<Constant> {
        let mut found = Vec::new();
        let (mut within, mut subject, mut last) = ("", "", "");
        let (mut callees, mut inside) = (Vec::new(), false);
        let mut at = 0;
        while let Some(token) = self.tokens.get(at) {
            let before = at.checked_sub(1).map_or(&Token::End, |at| &self.tokens[at]);
            let is_call = token.is("(") && before.word().is_some_and(|word| word != "return");
            let is_operand = !is_call && !before.is(".") && !before.is("->") && !before.is("[");
            if let Some((value, length)) = is_operand.then(|| self.evaluate(&self.tokens[at..])).flatten() {
                let equality = |token: &Token| token.is("==") || token.is("!=");
                let name = self.tokens[at..at + length].iter().find_map(Token::word);
                found.push(Constant {
                    value,
                    at,
                    name: name.unwrap_or_default().to_lowercase(),
                    subject: subject.to_lowercase(),
                    within: within.to_lowercase(),
                    callee: callees.last().map_or_else(String::new, |name: &&str| name.to_lowercase()),
                    compared: equality(before)
                        || before.is("case")
                        || self.tokens.get(at + length).is_some_and(equality),
                });
                at += length;
                continue;
            }
            match token {
                Token::End => (inside, subject, callees) = (false, "", Vec::new()),
                Token::Word(word) if !before.is("[") => {
                    last = word;
                    if !callees.is_empty() && self.tokens.get(at + 1).is_some_and(is_comparison) {
                        subject = word;
                    }
                }
                Token::Sign(sign) => {
                    if !inside && callees.is_empty() && (sign == "(" || sign == "=") {
                        within = last;
                    }
                    match sign.as_str() {
                        "(" => callees.push(before.word().unwrap_or_default()),
                        ")" => drop(callees.pop()),
                        "=" => subject = last,
                        ";" => subject = "",
                        "{" => inside = true,
                        _ => {}
                    }
                }
                _ => {}
            }
            at += 1;
        }
        found
    }
}

fn is_comparison(token: &Token) -> bool {
    ["==", "!=", "<", ">", "<=", ">="].iter().any(|sign| token.is(sign))
}

struct Evaluation<'a> {
    code: &'a Code,
    /// The parameters of the macro that is being expanded.
    bound: Vec<(&'a String, i64)>,
    fuel: &'a Cell<u32>,
}

impl Evaluation<'_> {
    fn expression(&self, tokens: &[Token], level: usize) -> Option<(i64, usize)> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand(tokens) };
        let (mut value, mut length) = self.expression(tokens, level + 1)?;
        while let Some(operator) =
            operators.iter().find(|sign| tokens.get(length).is_some_and(|t| t.is(sign)))
        {
            let Some((right, more)) = self.expression(&tokens[length + 1..], level + 1) else { break };
            value = match *operator {
                "|" => value | right,
                "&" => value & right,
                "<<" => value.checked_shl(right.try_into().ok()?)?,
                ">>" => value.checked_shr(right.try_into().ok()?)?,
                "+" => value.checked_add(right)?,
                "-" => value.checked_sub(right)?,
                "*" => value.checked_mul(right)?,
                _ => value.checked_div(right)?,
            };
            length += 1 + more;
        }
        Some((value, length))
    }

    fn whole(&self, tokens: &[Token]) -> Option<i64> {
        self.expression(tokens, 0).filter(|(_, length)| *length == tokens.len()).map(|(value, _)| value)
    }

    fn operand(&self, tokens: &[Token]) -> Option<(i64, usize)> {
        self.fuel.set(self.fuel.get().checked_sub(1)?);
        match tokens.first()? {
            Token::Number(value) => Some((*value, 1)),
            Token::Word(word) => self.named(word, &tokens[1..]).map(|(value, length)| (value, length + 1)),
            open if open.is("(") => {
                let cast =
                    tokens[1..].iter().take_while(|token| TYPES.iter().any(|name| token.is(name))).count();
                let (value, length) = if cast > 0 { (0, cast) } else { self.expression(&tokens[1..], 0)? };
                tokens.get(length + 1).filter(|token| token.is(")"))?;
                let (value, more) = if cast > 0 { self.operand(&tokens[length + 2..])? } else { (value, 0) };
                Some((value, length + 2 + more))
            }
            _ => None,
        }
    }

    /// The value of a name, and how many of the tokens after it are its arguments.
    fn named(&self, name: &str, after: &[Token]) -> Option<(i64, usize)> {
        let bound = self.bound.iter().map(|(name, value)| (name.as_str(), *value));
        if let Some((_, value)) = bound.chain(UNITS.iter().copied()).find(|(other, _)| *other == name) {
            return Some((value, 0));
        }
        let definition = self.code.macros.get(name);
        let expand = |bound, body| Evaluation { code: self.code, bound, fuel: self.fuel }.whole(body);
        if let Some(Macro { parameters: None, body }) = definition {
            return Some((expand(Vec::new(), body)?, 0));
        }
        if definition.is_none() && name.contains(char::is_lowercase) {
            return None;
        }
        let (list, length) = arguments(after)?;
        let values: Vec<i64> = list.iter().map(|tokens| self.whole(tokens)).collect::<Option<_>>()?;
        let bit = |index: i64| 1_i64.checked_shl(index.try_into().ok()?);
        let value = match (definition, name, &values[..]) {
            (Some(Macro { parameters, body }), ..) => {
                expand(parameters.iter().flatten().zip(values).collect(), body)?
            }
            (None, "BIT", [index]) => bit(*index)?,
            (None, "GENMASK", [high, low]) => bit(*high)?.checked_mul(2)?.checked_sub(bit(*low)?)?,
            // A wrapper from the kernel's headers, such as CCI_REG16.
            (None, _, [value]) => *value,
            _ => return None,
        };
        Some((value, length))
    }
}

/// Splits the list in parentheses at the start of `tokens`, and gives its length too.
fn arguments(tokens: &[Token]) -> Option<(Vec<&[Token]>, usize)> {
    tokens.first().filter(|token| token.is("("))?;
    let (mut list, mut start, mut depth) = (Vec::new(), 1, 0);
    for (at, token) in tokens.iter().enumerate().take_while(|(_, token)| !token.is(";")) {
        depth += i32::from(token.is("(")) - i32::from(token.is(")"));
        if depth == 0 || (depth == 1 && token.is(",")) {
            list.push(&tokens[start..at]);
            start = at + 1;
        }
        if depth == 0 {
            return Some((list, start));
        }
    }
    None
}

/// The length of the string or character literal at the start of `text`. It ends with its line at the latest.
fn literal_length(text: &str) -> usize {
    let quote = text.as_bytes()[0];
    let mut bytes = text.bytes().enumerate().skip(1);
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'\n' => return at,
            _ if byte == quote => return at + 1,
            _ => {}
        }
    }
    text.len()
}

/// Device tree source has the same comments.
pub fn without_comments(mut source: &str) -> String {
    let mut kept = String::new();
    while let Some(at) = source.find(['/', '"', '\'']) {
        let (before, rest) = source.split_at(at);
        let (length, is_comment) = match rest.as_bytes() {
            [b'/', b'*', ..] => (rest[2..].find("*/").map_or(rest.len(), |end| end + 4), true),
            [b'/', b'/', ..] => (rest.find('\n').unwrap_or(rest.len()), true),
            [b'/', ..] => (1, false),
            _ => (literal_length(rest), false),
        };
        kept.extend([before, if is_comment { " " } else { &rest[..length] }]);
        source = &rest[length..];
    }
    kept + source
}

fn tokens(line: &str) -> Vec<Token> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let (mut found, mut rest) = (Vec::new(), line.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '"' | '\'' => literal_length(rest),
            _ if is_word(first) => rest.find(|c| !is_word(c)).unwrap_or(rest.len()),
            _ if PAIRS.iter().any(|pair| rest.starts_with(pair)) => 2,
            _ => first.len_utf8(),
        };
        let text = &rest[..length];
        found.push(match first {
            '"' => Token::Text(text.trim_matches('"').to_owned()),
            '0'..='9' => number(text).map_or_else(|| Token::Sign(text.to_owned()), Token::Number),
            _ if is_word(first) => Token::Word(text.to_owned()),
            _ => Token::Sign(text.to_owned()),
        });
        rest = rest[length..].trim_start();
    }
    found
}

pub fn number(text: &str) -> Option<i64> {
    let digits = text.trim_end_matches(['u', 'U', 'l', 'L']);
    match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => i64::from_str_radix(hex, 16).ok(),
        None => digits.parse().ok(),
    }
}
