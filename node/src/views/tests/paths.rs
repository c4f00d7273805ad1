//! `hide path`.

use super::{assert_refused, rules, view, view_under};
use crate::views::check_rules;

/// Each element below the root is one letter.
const DOCUMENT: &str = r#"<r xml:lang="en-GB"><a k="1"><b>3</b><c>9</c></a><d k="2" m=" x  y "><e>3</e><f/></d><g>+1e1</g></r>"#;

/// The letters of the elements that are gone.
fn removed(path: &str) -> String {
    let view = view(DOCUMENT, &format!("hide path \"{path}\""));
    let is_gone = |letter: &char| view != "original" && !view.contains(&format!("<{letter}"));
    ('a'..='g').filter(is_gone).collect()
}

#[test]
fn steps_go_along_every_axis() {
    for (path, expected) in [
        ("r/a/*", "bc"),
        ("//*[@k]/*[last()]", "cf"),
        ("(//*[@k]/*)[last()]", "f"),
        ("//c/..", "abc"),
        ("//e/ancestor::*[1]", "def"),
        ("//@m/ancestor-or-self::*[1]/descendant::*", "ef"),
        ("//a/following-sibling::*[2]", "g"),
        ("//g/preceding-sibling::*[1]", "def"),
        ("//f/preceding::*[position() < 3]", "ce"),
        ("//e/following::*", "fg"),
        ("//@k/self::* | //@k/following-sibling::* | //b", "b"),
    ] {
        assert_eq!(removed(path), expected, "{path}");
    }
}

#[test]
fn a_set_compares_as_any_of_its_members() {
    for (path, expected) in [
        ("/r/*[* > 5]", "abc"),
        ("/r/*[* != '3']", "abcdef"),
        ("/r/*[@missing != 'x']", ""),
        ("/r/*[* = //e][5 < *]", "abc"),
        ("/r/*[@k = true()][@m = false()]", "abc"),
        ("//g[. = 10]", "g"),
    ] {
        assert_eq!(removed(path), expected, "{path}");
    }
}

#[test]
fn operators_and_functions_follow_the_standard() {
    for truth in [
        "1 + 2 * 3 - -4 div 2 = 9 and 7 mod 4 = 3 or false()",
        "count(//*[@k]) = 2 and sum(//@k) = 3 and string(/r/a) = '39'",
        "round(-1.5) = -1 and floor(1.5) = 1 and ceiling(.5) = 1",
        "concat(1 div 0, ' ', 0 div 0, ' ', -0, ' ', 1.50) = 'Infinity NaN 0 1.5'",
        "substring('12345', 1.5, 2.6) = '234' and substring('12345', 0 div 0) = ''",
        "substring-before('a-b', '-') = 'a' and substring-after('a-b', '-') = 'b'",
        "normalize-space(../@m) = 'x y' and string-length('né') = 2",
        "translate('abc', 'aba', 'X') = 'Xc' and contains('abc', 'b') and starts-with('ab', 'a')",
        "name(/r/@*) = 'xml:lang' and local-name() = 'f' and namespace-uri() = ''",
        "lang('EN') and not(lang('e')) and number('inf') != number('inf')",
    ] {
        assert_eq!(removed(&format!("//f[{truth}]")), "f", "{truth}");
        assert_eq!(removed(&format!("//f[not({truth})]")), "", "{truth}");
    }
}

#[test]
fn a_path_hides_attributes_and_text_under_any_name() {
    let document = "<div><or 名='1' b='2'>x<![CDATA[y]]><!---->z<i/></or></div>";
    let rules = r#"hide path "div/or/@名" hide path "//text()[. = 'xyz']""#;
    assert_eq!(view(document, rules), r#"<div><or b="2"><i/></or></div>"#);
}

#[test]
fn the_default_namespace_covers_elements_only() {
    let document = r#"<r xmlns="urn:clinic"><a k="1"/><a/><b/></r>"#;
    let rules = r#"namespace "urn:clinic" hide path "/r/a[@k] | /c:*/c:b""#;
    assert_eq!(view(document, rules), r#"<r xmlns="urn:clinic"><a/></r>"#);
}

#[test]
fn every_rule_sees_the_whole_document() {
    let rules = r#"hide attribute k hide path "/r/a[1]" hide path "/r/a[2]" hide path "//b[@k]""#;
    assert_eq!(
        view("<r><a/><a/><a>3</a><b k='1'/></r>", rules),
        "<r><a>3</a></r>"
    );
}

#[test]
fn a_path_that_cannot_select_nodes_is_refused_without_a_document() {
    let deep = format!("{}a{}", "(".repeat(500), ")".repeat(500));
    for (path, wording) in [
        ("", "expected a name"),
        ("//a[", "the path ends"),
        ("//a b", "the end of the path"),
        ("//a[@b='c]", "not closed"),
        ("//a = 1", "must select nodes"),
        ("//a | 1", "must select nodes"),
        ("//a[$b]", "unexpected character `$`"),
        ("//a[contain(., 'x')]", "did you mean `contains`?"),
        ("//a[count(1)]", "these arguments"),
        ("//a[contains(.)]", "these arguments"),
        ("//a[comment()]", "cannot see `comment()`"),
        ("//a/namespace::*", "an axis"),
        (&deep, "nested more than 32"),
    ] {
        assert_refused(
            check_rules(None, &rules(&format!("hide path \"{path}\""))),
            wording,
        );
    }
}

#[test]
fn a_large_document_affords_linear_paths_and_not_quadratic_ones() {
    let filler = "y".repeat(100);
    let document = format!(
        "<r>{}</r>",
        format!("<x a='1'/><x>{filler}</x>").repeat(20_000)
    );
    let linear = view(
        &document,
        r#"hide path "//x[@a] | //x/following-sibling::x[1]""#,
    );
    assert_eq!(linear, "<r/>");
    let quadratic = view_under(None, &document, r#"hide path "//x[contains(/, 'z')]""#);
    assert_refused(quadratic, "too much work");
}
