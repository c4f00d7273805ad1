//! Who may put a new version at this host.

use phera_policy::Action;
use phera_wire::message::Upload;
use phera_wire::{Error, GrantAction, Key, Manifest, Result, Term};

use super::enforcer::{Enforcer, ongoing_guards};
use super::pass::Pass;
use crate::uplink::Grantor;

impl Enforcer<'_> {
    /// Verifies the grant and the writer's manifest, and that the two agree.
    pub(crate) fn admit_upload(
        &self,
        grantor: Grantor,
        peer: Key,
        upload: &Upload,
    ) -> Result<(Pass, Manifest)> {
        let grant = self.verify(grantor, &upload.grant)?;
        grant.check_binding(peer, self.state.me.key, GrantAction::Put)?;
        grant.check_current(grantor.time(self.now))?;
        let holder = self.identify(peer, &upload.passport, &grant.acting, None)?;
        let manifest = (*upload.manifest.verify(peer, self.state.trust.network())?).clone();
        manifest.check()?;
        if (&manifest.item, manifest.version) != (&grant.item, grant.version)
            || grant
                .leg
                .is_none_or(|leg| leg.bytes < manifest.stored_size())
        {
            return Err(Error::denied(
                "the grant is for another item, version or size",
            ));
        }
        self.now.check_clock(manifest.published, "the version")?;
        let pass = Pass {
            grant,
            grantor: Some(grantor),
            holder,
            as_host: None,
            part: None,
            began: self.now,
        };
        self.check_upload(&pass, upload, &manifest)
            .map(|_| (pass, manifest))
    }

    /// Whether the write may go on. The owner's policy is evaluated even without a `recheck`, since
    /// every other host will evaluate it before it accepts the version. The grant may expire
    /// meanwhile: it is the ledger's write lock that limits how long a write takes.
    pub(crate) fn check_upload(
        &self,
        pass: &Pass,
        upload: &Upload,
        manifest: &Manifest,
    ) -> Result<Vec<Term>> {
        self.check_parties(pass)?;
        let row = self
            .state
            .holdings
            .get(&manifest.item)
            .filter(|row| self.state.owns(&row.item) || !row.held.is_empty());
        let item = &row
            .ok_or_else(|| {
                Error::unavailable(format_args!("this host does not have {}", manifest.item))
            })?
            .item;
        self.check_item(item)?;
        let (subject, roles) = (self.subject(pass)?, self.state.trust.roles());
        item.check_writable(roles, pass.node(), manifest)?;
        let draft = item.draft(&upload.manifest, manifest.clone());
        if !self.state.owns(item) {
            self.check_hosting(item, &draft, self.resources)?;
        }
        let request = item.request(
            roles,
            Action::Put,
            &draft,
            item.owner().attributes(),
            pass.began,
        );
        let request = subject.asks(request);
        let earlier = item
            .latest()
            .map_or(&draft.attributes, |latest| &latest.attributes);
        item.put_refusal(&request, earlier)
            .map_or(Ok(()), |refusal| Err(Error::denied(refusal)))?;
        let terms = item.access_terms(&request, self.now);
        Term::first_broken(&terms, self.now > pass.began).map_or(Ok(ongoing_guards(terms)), Err)
    }
}
