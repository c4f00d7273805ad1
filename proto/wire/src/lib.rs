//! What both sides of a connection must agree on: identities, signed objects, messages and the
//! codec. Nothing here does I/O or reads a clock.
//!
//! The encoding does not describe itself, and other programs match on these types, so a released
//! struct or enum is frozen. What is new travels in an [`Envelope`]. `tests/wire` pins the bytes.

pub mod audit;
pub mod codec;
pub mod listing;
pub mod message;

mod aliases;
mod attrs;
mod bulletin;
mod bundle;
mod byte_range;
mod card;
mod certificate;
mod credential;
mod envelope;
mod error;
mod grant;
mod item;
mod key;
mod layers;
mod merge;
mod name;
mod notice;
mod offline;
mod policy;
mod query_id;
mod record;
mod redaction;
mod release;
mod replica_report;
mod signed;
mod subject;
mod succession;
mod ticket;
mod time;
mod trust;
mod unchecked;
mod usage;
mod use_id;
mod wall;

#[expect(deprecated)]
pub use aliases::{Outline, Passport, Rendition, Veil, Wish};
pub use attrs::{AttrValue, Attrs, Scalar};
pub use bulletin::{Bulletin, BulletinNotice, CardStatus, News, Topic};
pub use bundle::{Bundle, Schema, SchemaNotice};
pub use byte_range::ByteRange;
pub use card::{Borrower, Card, CardPapers, CardState, Loan, Presentation, Token};
pub use certificate::{
    Addresses, Admission, Certificate, Charter, Holder, Redemption, Scope, Supernode, Vouching,
};
pub use credential::{Credential, CredentialChain, Member, Profile, Resources};
pub use envelope::Envelope;
pub use error::{Error, ErrorKind, Result};
pub use grant::{Grant, GrantAction, PolicyVersions};
pub use item::{Glance, Item, KeptItem, Packer, Version};
pub use key::{Digest, Identity, Key, NetworkId, random_bytes};
pub use layers::Layers;
pub use name::{ItemName, Label, MemberName};
pub use notice::{Attachment, Extent, Listing, Notice, Revocation, RevocationNotice};
pub use offline::{OfflineTable, Permissions, Permitted, TableKind};
pub use policy::{MAX_POLICY_BYTES, NetworkPolicy, NodePolicy, PolicyCache, PolicyText, Rules};
pub use query_id::QueryId;
pub use record::{
    Addition, BlobId, Dossier, Edition, ItemRecord, Layout, MAX_REPLICAS, MAX_SIZE, MAX_VERSIONS,
    Manifest, ReplicationSpec,
};
pub use redaction::{Cover, RedactedManifest, Redaction, ViewReceipt, rounded_size};
pub use release::{ReleaseInfo, ReleaseReport, Requirements};
pub use replica_report::ReplicaReport;
pub use signed::{Claim, Signed, Verified};
pub use subject::{Acting, Duties, Subject, check_static, with_roles};
pub use succession::Succession;
pub use ticket::{Ticket, TicketKind};
pub use time::{CLOCK_TOLERANCE, Time};
pub use trust::{Dismissal, Trust};
pub use unchecked::{Checked, Unchecked};
pub use usage::{
    Acceptance, Leg, Rulebook, StorageLimits, Term, is_resumable_refusal, listing_terms,
    resumable_refusal,
};
pub use use_id::UseId;
pub use wall::{
    Datasets, Seal, Sealed, Taint, host_walled_off, is_host_walled_off, is_wall_refusal,
    wall_refusal,
};
