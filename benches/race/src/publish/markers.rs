//! The parts of a page that the race owns. Each lies between `<!-- race: NAME -->` and
//! `<!-- /race -->`.

use anyhow::{Context, Result, ensure};

const START: &str = "<!-- race: ";
const END: &str = "<!-- /race -->";

/// `page`, with `body` as the part called `name`. Every other byte stays.
pub fn replace(page: &str, name: &str, body: &str) -> Result<String> {
    let start = format!("{START}{name} -->");
    let (before, rest) = page.split_once(&start).with_context(|| format!("it has no {start}"))?;
    ensure!(!rest.contains(&start), "it has {start} twice");
    // Taking the next part's end for this one's would delete the prose between them.
    let part = rest.split_once(END).filter(|(old, _)| !old.contains(START));
    let (_, after) = part.with_context(|| format!("its {start} has no {END}"))?;
    Ok(format!("{before}{start}\n\n{body}\n{END}{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGE: &str = "Top\n<!-- race: a -->\nold\n<!-- /race -->\nProse\n\
                        <!-- race: ab -->\nother\n<!-- /race -->\nEnd";

    #[test]
    fn only_the_named_part_changes() {
        let page = replace(PAGE, "a", "new\n").unwrap();
        assert_eq!(page, PAGE.replace("old\n", "\nnew\n\n"));
        assert_eq!(replace(&page, "a", "new\n").unwrap(), page);
    }

    #[test]
    fn broken_markers_are_refused() {
        let error = |page: &str, name| replace(page, name, "").unwrap_err().to_string();
        assert_eq!(error(PAGE, "b"), "it has no <!-- race: b -->");
        assert_eq!(error(&PAGE.repeat(2), "a"), "it has <!-- race: a --> twice");
        let unended = PAGE.replacen(END, "", 1);
        assert_eq!(error(&unended, "a"), "its <!-- race: a --> has no <!-- /race -->");
    }
}
