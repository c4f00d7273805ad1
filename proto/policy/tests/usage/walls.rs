use crate::document;

#[test]
fn conflict_is_symmetric_but_not_transitive() {
    let document = document(
        r#"conflict "c", "a" "b" conflict "c" "d" dataset "a" owned by "alpha" dataset "open""#,
    );
    let walls = document.walls();
    assert!(walls.datasets().eq(["a", "b", "c", "d", "open"]));
    assert!(walls.rivals("c").eq(["a", "b", "d"]));
    assert!(walls.conflict("a", "b") && walls.conflict("b", "a") && walls.conflict("d", "c"));
    assert!(!walls.conflict("a", "d") && !walls.conflict("a", "a"));
    assert_eq!(
        ["a", "b", "open"].map(|name| walls.owner(name)),
        [Some("alpha"), None, None]
    );
    assert!(walls.declares("d") && !walls.declares("e"));
    assert_eq!(walls.rivals("e").count(), 0);
}

#[test]
fn other_policies_have_no_walls() {
    assert!(document("serving { permit }").walls().is_empty());
}
