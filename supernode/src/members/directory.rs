//! Pages of the directory: every member's name, and the credentials of the asker's own organisation.

use std::sync::Arc;

use phera_wire::message::{ColleaguePage, ListColleagues, ListNames, MAX_DIRECTORY_PAGE, NamePage};
use phera_wire::{Member, MemberName, codec};
use serde::Serialize;

use crate::state::State;

/// About two seconds of a slow line.
const PAGE_BYTES: usize = 128 << 10;

pub(crate) fn names(state: &State, call: &ListNames) -> NamePage {
    let members = current_after(state, call.after.clone());
    let (mut names, more) = cut_page(members, |member| member.name().clone());
    names.dedup();
    NamePage::new(names, more)
}

pub(crate) fn colleagues(state: &State, asker: &Member, call: &ListColleagues) -> ColleaguePage {
    let org = &asker.name().org;
    let after = call.after.clone().map(|name| MemberName {
        name,
        org: org.clone(),
    });
    let members = current_after(state, after).filter(|member| member.name().org == *org);
    let (credentials, more) = cut_page(members, |member| member.chain().clone());
    ColleaguePage::new(credentials, more)
}

/// A suspended member is among them, since it can use a card. So is one whose credential has run
/// out, since its node renews that when it next starts.
fn current_after(state: &State, after: Option<MemberName>) -> impl Iterator<Item = &Arc<Member>> {
    let members = state.notices().members_after(after);
    members.filter(|member| state.trust().check_not_revoked(member).is_ok())
}

/// The next page starts after a name, so this one ends between two names if it can.
fn cut_page<'a, T: Serialize>(
    members: impl Iterator<Item = &'a Arc<Member>>,
    entry_for: impl Fn(&Member) -> T,
) -> (Vec<T>, bool) {
    let (mut page, mut bytes, mut last) = (Vec::new(), 0, None);
    for member in members {
        let is_long = bytes >= PAGE_BYTES || page.len() >= MAX_DIRECTORY_PAGE / 2;
        if is_long && last != Some(member.name()) || page.len() == MAX_DIRECTORY_PAGE {
            return (page, true);
        }
        let entry = entry_for(member);
        bytes += codec::encode(&entry).len();
        page.push(entry);
        last = Some(member.name());
    }
    (page, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::fixture::TestNetwork;

    #[test]
    fn pages_hold_each_current_member_once_and_only_colleagues_credentials() {
        let mut net = TestNetwork::new();
        let enrol = |at| {
            net.enrol(
                &format!("m{at}@{}", ["a", "b"][usize::from(at % 5 > 0)]),
                &[],
            )
        };
        let mut members = Vec::from_iter((0..2500).map(enrol));
        net.revoke(&members.swap_remove(5));
        members.sort_by(|one, other| one.name.cmp(&other.name));

        let first = names(&net.state, &ListNames::new(None));
        let rest = names(&net.state, &ListNames::new(first.names.last().cloned()));
        assert!(first.more && !rest.more);
        let listed = first.names.iter().chain(&rest.names);
        assert!(listed.eq(members.iter().map(|it| &it.name)));

        members.retain(|it| it.name.org.as_str() == "a");
        let (asker, mut given, mut pages) = (net.member(&members[0]), Vec::new(), 0);
        while given.len() < members.len() {
            let after = given
                .len()
                .checked_sub(1)
                .map(|at| members[at].name.name.clone());
            let page = colleagues(&net.state, &asker, &ListColleagues::new(after));
            given.extend(page.credentials);
            assert_eq!(page.more, given.len() < members.len());
            pages += 1;
        }
        let due = members.iter().map(|it| net.member(it).chain().clone());
        assert!(pages > 1 && due.eq(given));
    }
}
