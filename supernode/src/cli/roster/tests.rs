use serde_json::{Value, json};

use super::cells::{DateOrder, DecimalMark};
use super::*;

const AS_TYPED: Spelling = Spelling {
    convert: false,
    decimal: None,
    dates: None,
};
const CONVERT: Spelling = Spelling {
    convert: true,
    ..AS_TYPED
};

/// Each member's attributes by its name, and all that was said: warnings, bad rows or the error.
fn import(text: &str, members: &[&str], spelling: Spelling) -> (Value, String) {
    let known = Conventions::of(members);
    let (roster, mut said) = match read(text, &"home".parse().unwrap(), &known, spelling) {
        Ok(read) => read,
        Err(error) => return (Value::Null, error.message),
    };
    said.extend(
        roster
            .faults
            .iter()
            .map(|(row, why)| format!("bad row {row}: {why}")),
    );
    let entrants = roster.entrants.iter();
    let attrs = entrants.map(|it| (it.name.name.to_string(), it.attrs.to_json()));
    (attrs.collect(), said.join("\n"))
}

/// Ann's value and what was said, for a column whose first cell is hers.
fn column(heading: &str, cells: &[&str], held: &str, spelling: Spelling) -> (Value, String) {
    let rows = ["ann", "bo", "cy"].iter().zip(cells);
    let rows: String = rows
        .map(|(name, cell)| format!("{name}\t{cell}\n"))
        .collect();
    let held = format!("dee {held}");
    let (members, said) = import(&format!("name\t{heading}\n{rows}"), &[&held], spelling);
    (members["ann"][heading].clone(), said)
}

fn roster(text: &str) -> Result<Roster> {
    let (home, known) = ("home".parse().unwrap(), Conventions::default());
    read(text, &home, &known, AS_TYPED).map(|(roster, _)| roster)
}

#[test]
fn every_dialect_reads_alike() {
    let plain = roster("name,org,roles,unit,ok\nann,,a b,x/y,true\nbo,vu,,,\n").unwrap();
    assert_eq!(plain.entrants[0].name.to_string(), "ann@home");
    assert_eq!(
        plain.entrants[0].attrs.to_json(),
        json!({"ok": true, "unit": "x/y"})
    );
    assert_eq!(plain.entrants[1].roles, Some(BTreeSet::new()));
    for text in [
        "Name;Org;Roles;unit;ok;;\nann;;\"a; b\";x/y;TRUE;;\nbo;vu;;;;;\n;;;;;;\n",
        "sep=;\nmember;role;role;unit;ok\nann;a;b;x/y;true\nbo@vu",
        "\"name\"\t\"org\"\troles\tunit\tok\n ann\u{a0}\thome\t\"a,\nb\"\tx/y\tTrue\nbo\tvu\n\n",
        "User Name, org, Role(s), unit, ok\nann, , \"a, b\", \"x/y\", true\nbo, vu",
    ] {
        let read = roster(text).unwrap();
        assert_eq!(
            (&read.entrants, &read.faults),
            (&plain.entrants, &plain.faults),
            "{text}"
        );
    }
}

#[test]
fn bad_rows_are_named_as_a_spreadsheet_numbers_them() {
    let text = "name,org,roles\n\nann,,\"a\nb\"\n,vu\na b\n\n\nbo@x,y\ncy,,a,b\n";
    let faults = roster(text).unwrap().faults;
    assert_eq!(
        faults.iter().map(|it| it.0).collect::<Vec<_>>(),
        [4, 5, 8, 9]
    );
    for (text, words) in [
        ("", "empty"),
        ("ann,vu\n", "headings"),
        ("name,2nd unit\nann,x\n", "not an attribute name"),
        (
            "name,Cost $,Cost %\nann,1,2\n",
            "both be the attribute `cost`",
        ),
        ("name,note\nann,\"x\nbo,y\n", "row 2 opens a quote"),
        ("name\n", "no member"),
        (
            "ann,x\nname,unit\nzoe,y\n",
            "row 1 looks like part of the list",
        ),
        (
            "person,roles\nann,member\nbo,nurse\n",
            "row 1 looks like part of the list",
        ),
    ] {
        assert!(roster(text).unwrap_err().message.contains(words), "{text}");
    }
}

#[test]
fn what_surrounds_the_members_is_left_out() {
    let expected = json!({"ann": {"unit": "x", "kg": 60}, "bo": {"unit": "y", "kg": 70.5}});
    let (headings, rows) = ("name,unit,kg\n", "ann,x,60\nbo,y,70.5\n");
    for text in [
        format!("Staff, by unit; 2027\n,,\n{headings}{rows}"),
        format!("Members\n\n{headings}{rows}").replace(',', ";"),
        format!("# Exported: today\n# By: HR\n{headings}{rows}# End\n"),
        format!("Member,,Values\n{headings}{rows}"),
        format!("{headings},,kg\n{rows}"),
        format!("{headings}{rows}Total,,130.5\n"),
        format!("{headings}{rows}\nGrand Total:,,\"130,50\"\n"),
        format!("{headings}{rows},,130.5\n"),
        format!("{headings}ann,x,60\n{headings}bo,y,70.5\n"),
        "unit,name,kg\nx,ann,60\ny,bo,70.5\nSum,,130.5\n".into(),
    ] {
        assert_eq!(
            import(&text, &[], AS_TYPED),
            (expected.clone(), "".into()),
            "{text}"
        );
    }
    for doubtful in ["Total,,2\n", "\nPrinted on Monday\n"] {
        let (members, said) = import(&format!("{headings}{rows}{doubtful}"), &[], AS_TYPED);
        assert!(members == expected && said.contains("left out"), "{said}");
    }
}

#[test]
fn a_member_is_never_taken_for_a_total() {
    for (last, members) in [
        ("sum,,7", &[][..]),
        ("total@home,,3", &[]),
        ("total,x,3", &[]),
        ("total,,3", &["total"]),
        ("cy,,3", &[]),
    ] {
        let (read, said) = import(
            &format!("name,unit,n\nann,,1\nbo,,2\n{last}"),
            members,
            AS_TYPED,
        );
        assert_eq!((read.as_object().unwrap().len(), &*said), (3, ""), "{last}");
    }
}

#[test]
fn a_heading_changes_the_attribute_that_members_hold() {
    for (heading, held, expected) in [
        ("Suspended", "suspended", "suspended"),
        ("START_DATE", "start_date", "start_date"),
        ("Start Date", "startDate", "startDate"),
        ("Weight (kg)", "weight", "weight"),
        ("Start Date", "other", "start_date"),
        ("ORCID", "other", "ORCID"),
    ] {
        let read = import(
            &format!("name,{heading}\nann,x\n"),
            &[&format!("bo {held}=y")],
            AS_TYPED,
        );
        assert_eq!(read, (json!({"ann": {expected: "x"}}), "".into()));
    }
    let split = ["ann unit=a", "bo Unit=a"];
    assert_eq!(
        import("name,Unit\nann,x\n", &split, AS_TYPED).0,
        json!({"ann": {"unit": "x"}})
    );
    assert!(
        import("name,UNIT\ncy,x\n", &split, AS_TYPED)
            .1
            .contains("could be either")
    );
    assert!(
        import("Name,Unit\ncy,x\n", &[], AS_TYPED)
            .1
            .contains("keeps its capitals")
    );
}

#[test]
fn a_respelt_cell_is_converted_or_stays_text_with_a_warning() {
    let numbers = [
        (&["3.0"][..], json!(3)),
        (&["0.50"], json!(0.5)),
        (&["0,5"], json!(0.5)),
        (&["1,234", "0,5"], json!(1.234)),
        (&["1,234", "0.5"], json!(1234)),
        (&["12.500", "1.800,25"], json!(12500)),
        (&["1\u{a0}234,5"], json!(1234.5)),
        (&["1.2500E+04"], json!(12500)),
        (&["(300)"], json!(-300)),
        (&["300-"], json!(-300)),
        (&["−３"], json!(-3)),
        (&["€ 12"], json!(12)),
        (&["9007199254740993.0"], json!(9007199254740993_i64)),
        (
            &["18,446,744,073,709,551,615"],
            json!("18446744073709551615"),
        ),
    ];
    let dates = [
        &["31/01/2099"][..],
        &["1/31/2099"],
        &["31.01.2099"],
        &["2099/01/31"],
        &["31 Jan 2099"],
        &["January 31st, 2099"],
        &["2099年1月31日"],
        &["2099-01-31 00:00:00"],
        &["1/31/2099 12:00 AM"],
    ];
    let dates = dates.map(|cells| (cells, json!("2099-01-31"), "x=2020-02-02"));
    let more = [
        (
            &["01/02/2099", "13/02/2099"][..],
            json!("2099-02-01"),
            "x=2020-02-02",
        ),
        (
            &["01/02/2099", "02/13/2099"],
            json!("2099-01-02"),
            "x=2020-02-02",
        ),
        (
            &["31/01/2099 9:00 +01:00"],
            json!("2099-01-31T08:00:00Z"),
            "x=2020-02-02",
        ),
    ];
    let numbers = numbers.map(|(cells, value)| (cells, value, "x=7"));
    for (cells, value, held) in numbers.into_iter().chain(dates).chain(more) {
        let converted = (value, String::new());
        assert_eq!(column("x", cells, held, AS_TYPED), converted, "{cells:?}");
        assert_eq!(column("x", cells, "", CONVERT), converted, "{cells:?}");
        let (kept, said) = column("x", cells, "", AS_TYPED);
        assert!(
            kept == cells[0] && said.contains("under \"x\" stays text"),
            "{cells:?}: {said}"
        );
    }
}

#[test]
fn the_heading_or_the_members_say_what_a_cell_is() {
    for (heading, cell, held, value) in [
        ("weight_kg", "81.5 kg", "weight_kg=7", json!(81.5)),
        ("share_pct", "50%", "share_pct=7", json!(50)),
        ("x", "45322", "x=2020-02-02", json!("2024-01-31")),
        ("x", "20240131", "x=2020-02-02", json!("2024-01-31")),
        (
            "x",
            "2099-01-31 14:30+05:30",
            "x=2020-02-02",
            json!("2099-01-31T09:00:00Z"),
        ),
        ("x", "Yes", "x=false", json!(true)),
    ] {
        assert_eq!(column(heading, &[cell], held, AS_TYPED), (value, "".into()));
    }
}

#[test]
fn codes_are_never_converted() {
    for code in [
        "00184",
        "+390212345678",
        "12E3",
        "1.2.10",
        "192.168.100.200",
        "30d",
        "3a",
        "A-1",
        "10-20",
        "2²",
        "18446744073709551615",
    ] {
        for spelling in [AS_TYPED, CONVERT] {
            assert_eq!(column("x", &[code], "", spelling), (json!(code), "".into()));
        }
        assert_eq!(column("x", &[code], "x=7", AS_TYPED).0, code);
    }
}

#[test]
fn what_could_be_read_in_two_ways_is_never_guessed() {
    for (cells, words) in [
        (
            &["01/02/2099"][..],
            "could be 2099-02-01 or 2099-01-02; say which with --dates",
        ),
        (&["01/02/2099", "13/01/2099", "01/13/2099"], "could be"),
        (
            &["1,234"],
            "could be 1234 or 1.234; say which with --decimal",
        ),
        (&["31/01/99"], "century"),
        (&["50%"], "fraction"),
        (&["1.23457E+17"], "lost digits"),
        (&["$5", "€5"], "currency"),
    ] {
        let (value, said) = column("x", cells, "", CONVERT);
        assert!(
            value.is_null() && said.contains("bad row 2") && said.contains(words),
            "{said}"
        );
    }
    let stated = Spelling {
        decimal: Some(DecimalMark::Comma),
        dates: Some(DateOrder::MonthFirst),
        ..CONVERT
    };
    assert_eq!(column("x", &["1.234"], "", stated).0, 1234);
    assert_eq!(column("x", &["01/02/2099"], "", stated).0, "2099-01-02");
    assert!(
        column("x", &["31/01/2099"], "", stated)
            .1
            .contains("cannot be read as you said")
    );
}

#[test]
fn what_stands_out_is_named() {
    for (text, words) in [
        ("name,roles\nbo,nurze\n", "row 2: the role \"nurze\""),
        (
            "name,roles\nbo,portre\ncy,porter\ndi,porter\n",
            "row 2: the role \"portre\"",
        ),
        ("name,clearence\nbo,1\n", "members hold `clearance`"),
        (
            "name,clearance\nbo,high\n",
            "`clearance` is usually a number",
        ),
        (
            "name,fte\nbo,n/a\ncy,1\ndi,1\n",
            "row 2: `fte` is usually a number",
        ),
        (
            "name,unit\nbo,ICU\ncy,icu\ndi,icu\n",
            "\"ICU\" here and \"icu\" elsewhere",
        ),
        ("name,fte\nbo,#DIV/0!\n", "spreadsheet's error"),
        ("name;budget\nbo;1.234\n", "if the point marks thousands"),
        (
            "name,start_date\nbo,45322\n",
            "--convert reads it as 2024-01-31",
        ),
        (
            "name,Remarks\nbo,on leave\n",
            "`Remarks` becomes an attribute",
        ),
        ("name\nAnn\n", "not the same as ann@home"),
    ] {
        let (members, said) = import(text, &["ann nurse clearance=2"], AS_TYPED);
        assert!(
            members.is_object() && said.contains(words),
            "{text}: {said}"
        );
    }
}

proptest::proptest! {
    #[test]
    fn no_file_causes_a_panic(text in "(name|Total|[-+0-9.,;:/ \n\"#()eTZ€%é年]){0,40}", cell in "[-+0-9.,:/ ()eT€é年]{0,14}") {
        import(&text, &[], CONVERT);
        import(&format!("name\tx\nann\t{cell}\n{text}"), &[], CONVERT);
    }
}
