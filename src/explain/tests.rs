//! Seeded properties: whatever happens to a paste, the answer stays right or becomes "unknown".

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::check::{Problem, check};
use super::pipeline::Pipelines;
use super::{explain, paste, supply};

#[derive(Clone, Copy, Debug, PartialEq)]
struct Format {
    code: &'static str,
    size: &'static str,
    field: &'static str,
    colorspace: &'static str,
}

/// A chain of sub-devices from a sensor to a video node, as the two formats of each link between them.
type Chain = Vec<(Format, Format)>;

fn chain() -> impl Strategy<Value = Chain> {
    let format = || {
        let codes = select(&["SRGGB10_1X10", "UYVY8_1X16"][..]);
        let fields = select(&["none", "interlaced", "interlaced-tb"][..]);
        (codes, select(&["1920x1080", "1920x108"][..]), fields, select(&["raw", "srgb"][..]))
            .prop_map(|(code, size, field, colorspace)| Format { code, size, field, colorspace })
    };
    let link = (format(), format(), any::<bool>()).prop_map(|(source, sink, alike)| {
        (source, if alike { Format { colorspace: sink.colorspace, ..source } } else { sink })
    });
    prop::collection::vec(link, 1..5)
}

fn name(index: usize) -> String {
    format!("stage {index} (rev 1) 4-00{index}a")
}

fn print(chain: &Chain, is_new: bool) -> String {
    let (stream, routes, sink, source) = if is_new {
        ("stream:0 ", ", 0 routes", "SINK,MUST_CONNECT", "SOURCE")
    } else {
        ("", "", "Sink", "Source")
    };
    let show = |Format { code, size, field, colorspace }| {
        format!(
            "\t\t[{stream}fmt:{code}/{size} field:{field} colorspace:{colorspace}\n\t\t crop:(0,0)/{size}]\n"
        )
    };
    let mut out = String::from(
        "Media device information\n---\ndriver  d\nmodel  m\nbus info  platform:d\nhw revision  0x0\n",
    );
    for index in 0..=chain.len() {
        let pads = if index == 0 { "1 pad, 1 link" } else { "2 pads, 2 links" };
        out += &format!("\n- entity {}: {} ({pads}{routes})\n", index + 1, name(index));
        out += "    type V4L2 subdev subtype Unknown flags 0\n";
        if let Some(before) = index.checked_sub(1) {
            let link = format!("<- \"{}\":{} [ENABLED]", name(before), before.min(1));
            out += &format!("\tpad0: {sink}\n{}\t\t{link}\n", show(chain[before].1));
        }
        let format = show(chain.get(index).unwrap_or(&chain[0]).0);
        out +=
            &format!("\tpad{}: {source}\n{format}\t\t-> \"{}\":0 [ENABLED]\n", index.min(1), name(index + 1));
    }
    let (last, node) = (name(chain.len()), name(chain.len() + 1));
    out + &format!(
        "\n- entity 9: {node} (1 pad, 1 link)\n    type Node subtype V4L\n\tpad0: {sink}\n\t\t<- \"{last}\":1 [ENABLED]\n"
    )
}

/// The names of the sinks whose links the kernel would refuse.
fn refused(chain: &Chain) -> BTreeSet<String> {
    let fails = |(a, b): &(Format, Format)| {
        (a.code, a.size) != (b.code, b.size) || ![a.field, "none"].contains(&b.field)
    };
    (1..).zip(chain).filter(|(_, link)| fails(link)).map(|(sink, _)| name(sink)).collect()
}

fn blamed(bytes: &[u8]) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for topology in paste::parse(bytes).unwrap().topologies {
        for problem in check(&topology, &Pipelines::of(&topology), true).problems {
            names.insert(match problem {
                Problem::Mismatch(link, 0) => topology.entity(link.sink).name.clone(),
                other => format!("{other:?}"),
            });
        }
    }
    names
}

fn each_line(text: &str, change: impl Fn(&str) -> String) -> String {
    text.lines().map(|line| change(line) + "\n").collect()
}

fn wrap(line: &str, width: usize) -> String {
    let mut out = String::new();
    for word in line.split(' ') {
        let used = out.len() - out.rfind('\n').unwrap_or(0);
        out.extend([if used + word.len() > width { "\n" } else { " " }, word]);
    }
    out
}

fn quoted_printable(line: &str, width: usize) -> String {
    let encoded: Vec<String> =
        line.chars().map(|c| if c == '\t' { "=09".to_owned() } else { c.to_string() }).collect();
    encoded.chunks(width).map(<[String]>::concat).collect::<Vec<_>>().join("=\n")
}

/// Treatments that lose nothing.
fn mangle(text: &str, how: usize, width: usize) -> String {
    match how {
        0 => each_line(text, |line| line.trim().to_owned()),
        1 => each_line(text, |line| wrap(line, width)),
        2 => each_line(&each_line(text, |line| wrap(line, width)), |line| format!("> > {line}")),
        3 => each_line(text, |line| quoted_printable(&format!("> {line}"), width)),
        4 => text.replace('\n', " "),
        5 => text.replace('>', "&gt;").replace('<', "&lt;").replace('"', "&quot;").replace('\n', "<br>"),
        6 => each_line(text, |line| format!("\x1b[0;32m{line}\x1b[0m\r")),
        7 => each_line(text, |line| format!("[  12.345678] {line}")),
        8 => text.replace(' ', "\u{a0}").replace(" \"", " \u{201c}").replace("\":", "\u{201d}:"),
        _ => {
            format!("Hi...\n{text}\nI tried '\"{}\":0 [fmt:Y8_1X8/1x1]' and \"a\":0 -> \"b\":0 [1].", name(1))
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_mangled_paste_gets_the_kernels_answer(chain in chain(), is_new: bool, how in 0..10_usize, width in 20..80_usize) {
        let text = mangle(&print(&chain, is_new), how, width);
        prop_assert_eq!(blamed(text.as_bytes()), refused(&chain), "{}", text);
    }

    #[test]
    fn a_paste_that_ends_anywhere_blames_no_good_link(chain in chain(), is_new: bool, end: Index) {
        let text = print(&chain, is_new);
        let text = &text[..end.index(text.len())];
        prop_assert!(blamed(text.as_bytes()).is_subset(&refused(&chain)), "{}", text);
    }

    #[test]
    fn lines_cut_out_blame_no_good_link(chain in chain(), is_new: bool, start: Index, length in 1..16_usize) {
        let text = print(&chain, is_new);
        let mut lines: Vec<&str> = text.lines().collect();
        let start = start.index(lines.len());
        lines.splice(start..lines.len().min(start + length), ["[...]"]);
        let text = lines.join("\n");
        prop_assert!(blamed(text.as_bytes()).is_subset(&refused(&chain)), "{}", text);
    }

    #[test]
    fn lines_cut_at_the_screens_edge_blame_no_good_link(chain in chain(), is_new: bool, width in 20..70_usize) {
        let text = each_line(&print(&chain, is_new), |line| line.chars().take(width).collect());
        prop_assert!(blamed(text.as_bytes()).is_subset(&refused(&chain)), "{}", text);
    }

    #[test]
    fn a_part_of_a_connected_chain_lacks_no_sensor_and_no_link(chain in chain(), is_new: bool, start: Index, end: Index) {
        let text = print(&chain, is_new);
        let (start, end) = (start.index(text.len()), end.index(text.len()));
        let (first, last) = (start.min(end), start.max(end));
        for part in [text[first..last].to_owned(), format!("{}\n[...]\n{}", &text[..first], &text[last..])] {
            for supply in supply::assess(&paste::parse(part.as_bytes()).unwrap().topologies) {
                prop_assert_eq!(supply.problems, [], "{}", part);
            }
        }
    }

    #[test]
    fn damage_gives_plain_text_and_no_panic(chain in chain(), edits: Vec<(Index, Index, Option<u8>)>) {
        let mut bytes = print(&chain, true).into_bytes();
        for (to, from, byte) in edits.into_iter().take(12) {
            let piece = bytes[from.index(bytes.len())..].iter().copied().take(60);
            let (at, piece) = (to.index(bytes.len()), byte.map_or(piece.collect(), |byte| vec![byte]));
            bytes.splice(at..=at, piece);
        }
        let (text, _) = explain(&paste::parse(&bytes).unwrap(), None);
        prop_assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "{:?}", text);
    }
}
