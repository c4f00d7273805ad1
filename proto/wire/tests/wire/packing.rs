//! A kept item must be the item that was verified, whether or not it could be packed.

use std::sync::Arc;

use phera_wire::*;

use crate::cast::*;

fn unplaced(owner: u8, change: impl FnOnce(&mut ItemRecord)) -> Arc<Item> {
    let mut dossier = dossier(owner, 3);
    let mut record = ItemRecord {
        wish: None,
        ..dossier
            .record
            .already_checked(phera_wire::Checked::SignedHere)
            .unwrap()
    };
    change(&mut record);
    dossier.record = sign(owner, &record);
    Trust::new(key(ROOT)).verify_item(&dossier).unwrap()
}

fn add_version(record: &mut ItemRecord, signer: u8) {
    let manifest = Manifest {
        version: 4,
        size: 7,
        ..manifest()
    };
    record.versions.push(Edition {
        manifest: sign(signer, &manifest),
        seal: None,
    });
}

/// Returns whether it was packed.
fn check_kept(packer: &mut Packer, item: &Arc<Item>) -> bool {
    let kept = packer.keep(item);
    assert_eq!(format!("{:?}", kept.item()), format!("{item:?}"));
    assert_eq!(
        (kept.owner().key, kept.path()),
        (item.owner().key, item.name().path())
    );
    assert_eq!(kept.placed().is_some(), item.replication_spec().is_some());
    let glance = kept.glance();
    assert_eq!(
        glance.as_ref().map(|it| (&*it.manifest, &*it.attributes)),
        item.latest().map(|it| (&it.manifest, &it.attributes))
    );
    !Arc::ptr_eq(&kept.item(), item)
}

#[test]
fn plain_items_are_packed_and_keep_their_own_owner_and_policy() {
    let mut packer = Packer::default();
    let items = [
        unplaced(ALICE, |_| ()),
        unplaced(OTHER, |_| ()),
        unplaced(ALICE, |it| it.policy.text = "access { deny }".into()),
        unplaced(ALICE, |it| it.defaults.text = "placement { permit }".into()),
        unplaced(ALICE, |it| add_version(it, ALICE)),
        unplaced(ALICE, |it| it.last_version = 9),
        unplaced(ALICE, |it| it.versions.clear()),
    ];
    let _sharing: Vec<_> = items.iter().map(|item| packer.keep(item)).collect();
    for item in &items {
        assert!(check_kept(&mut packer, item), "{item:?}");
    }
}

#[test]
fn what_packing_would_lose_keeps_an_item_whole() {
    for item in [
        unplaced(ALICE, |it| it.wish = Some(ReplicationSpec::default())),
        unplaced(ALICE, |it| it.shared = true),
        unplaced(ALICE, |it| add_version(it, OTHER)),
        unplaced(ALICE, |it| it.outputs = [Digest([1; 32])].into()),
        unplaced(ALICE, |it| it.policy.text += &" ".repeat(5000)),
    ] {
        assert!(!check_kept(&mut Packer::default(), &item), "{item:?}");
    }
}
