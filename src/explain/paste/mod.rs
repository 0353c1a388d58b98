//! Reads a post: its `media-ctl -p` output, and the commands and logs beside that. What is in doubt is left unknown.

mod clean;
mod commands;
mod dumps;
pub mod log;
mod nodes;
mod repeats;

use std::ops::Range;

use commands::Commands;
use log::Log;

use super::topology::Topology;
use crate::media_ctl::listing::{self, Token};

/// The most that one paste may hold of each. Real devices stay far below.
const LIMITS: [(&str, usize); 4] = [("entities", 2000), ("pads", 5000), ("links", 10_000), ("routes", 5000)];

/// What a text tells.
#[derive(Debug, Default)]
pub struct Paste {
    pub topologies: Vec<Topology>,
    pub log: Log,
    /// How its last `media-ctl -V` and `v4l2-ctl --set-fmt-video` contradict each other.
    pub clash: Option<String>,
    /// Whether it has output of `media-ctl --print-dot`.
    pub has_drawing: bool,
}

/// Reads the text, or gives the limit that it exceeds.
pub fn parse(bytes: &[u8]) -> Result<Paste, String> {
    let lines = clean::restore(bytes);
    // On one line, it no longer matters where the text was wrapped. The offsets stay the same.
    let text = lines.replace('\n', " ");
    let tokens = listing::scan(&text);
    check_limits(&tokens)?;
    let mut dumps = repeats::drop(dumps::read(&text, tokens));
    let (log, commands) = (Log::read(&lines, &text), Commands::read(&lines));
    nodes::attach(&mut dumps, &commands, &log);
    Ok(Paste {
        topologies: dumps.into_iter().map(|dump| dump.topology).collect(),
        clash: nodes::clash(&commands),
        has_drawing: text.contains("digraph board") || text.contains("shape=Mrecord"),
        log,
    })
}

fn check_limits(tokens: &[(Range<usize>, Token)]) -> Result<(), String> {
    let mut counts = [0; LIMITS.len()];
    for (_, token) in tokens {
        match token {
            Token::Entity { .. } => counts[0] += 1,
            Token::Pad { .. } => counts[1] += 1,
            Token::Link(_) => counts[2] += 1,
            Token::Route { .. } => counts[3] += 1,
            _ => {}
        }
    }
    match LIMITS.into_iter().zip(counts).find(|&((_, limit), count)| count > limit) {
        Some(((what, limit), _)) => Err(format!("more than the limit of {limit} {what}")),
        None => Ok(()),
    }
}
