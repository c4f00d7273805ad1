//! What a member who is refused can ask, and of whom. It is made of what that member already knows, so
//! it reads the same for a hidden item as for an absent one.

use phera_net::terminal::shell_word;
use phera_policy::Block;
use phera_wire::MemberName;
use phera_wire::message::{Purpose, Ruling};

use super::want::Want;

/// The command by which the owner would let `me` in.
pub(super) fn share_command(want: &Want, me: &MemberName) -> String {
    let item = shell_word(&want.item.to_string());
    let flag = match want.purpose {
        Purpose::Put { .. } => " --put",
        _ => "",
    };
    format!("`phera-node share {item} {me}{flag}`")
}

/// What would change `ruling`, which was made for `host`.
pub(super) fn remedy(want: &Want, me: &MemberName, host: &MemberName, ruling: &Ruling) -> String {
    let owner = want.item.owner();
    let own_policy = "`phera-node policy show` prints this node's rules";
    match ruling.block.parse() {
        Ok(Block::Access | Block::Placement) if owner == me => format!(
            "`phera-node policy show --item {}` prints its rules",
            shell_word(want.item.path())
        ),
        Ok(Block::Access) if ruling.rule.is_none() => {
            format!("ask {owner} to run {}", share_command(want, me))
        }
        Ok(Block::Access | Block::Placement) => format!("ask {owner}, whose rule that is"),
        Ok(Block::Sources) => own_policy.into(),
        Ok(Block::Serving | Block::Hosting) if host == me => own_policy.into(),
        Ok(Block::Serving | Block::Hosting) if host == owner => {
            format!("ask {owner}, whose node has that policy")
        }
        Ok(Block::Serving | Block::Hosting) => {
            format!("ask {host}, whose policy that is, or ask {owner} for a replica elsewhere")
        }
        // A clause's refusal names its author by itself.
        _ if ruling.to_string().contains("; ask ") => "nobody else can lift that".into(),
        _ => format!("ask {owner}, who owns it"),
    }
}
