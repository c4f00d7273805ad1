//! `cat` and `ls`: looking into an item without saving it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use phera_net::control::Meter;
use phera_wire::message::Part;
use phera_wire::{ByteRange, Error, Result};
use tokio::io::{AsyncWrite, AsyncWriteExt};

use super::entries::{entries_under, entry_of_file};
use super::get::{GetService, check_expected, report};
use super::locating::{GetRequest, Located, NameResolver};
use crate::fetch::Downloader;
use crate::reports::{Got, Listed};
use crate::store::{blocking, not_a_file};
use crate::views::{LazyDocument, check_document_size};

pub(crate) struct ReadService {
    names: Arc<NameResolver>,
    downloader: Arc<Downloader>,
    gets: Arc<GetService>,
}

impl ReadService {
    pub(crate) fn new(
        names: &Arc<NameResolver>,
        downloader: &Arc<Downloader>,
        gets: &Arc<GetService>,
    ) -> Arc<Self> {
        Arc::new(Self {
            names: names.clone(),
            downloader: downloader.clone(),
            gets: gets.clone(),
        })
    }

    /// Writes a range of one file, in order and while it downloads. After an error the writer has a
    /// verified prefix. Each call is a use of its own, and is charged for the groups that were
    /// fetched, which may be more than were written.
    pub(crate) async fn read(
        &self,
        request: GetRequest,
        range: ByteRange,
        writer: &mut (impl AsyncWrite + Unpin),
        meter: Meter,
    ) -> Result<Got> {
        let reading = async {
            let mut found = self.locate(&request).await?;
            if request.expect.is_none() {
                return self
                    .copy((&request, &mut found), range, writer, meter)
                    .await;
            }
            // Nothing may be written until all of the file is known to be valid.
            let mut buffer = DocumentBuffer::default();
            let copying = self.copy((&request, &mut found), ByteRange::ALL, &mut buffer, meter);
            let got = copying.await?;
            let (whole, bytes) = (Arc::new(buffer.0), range.within(got.size)?);
            let document = whole.clone();
            let document = LazyDocument::new(move || Ok(document.to_vec()));
            check_expected(request.expect, document, &found).await?;
            let wanted = &whole[bytes.start as usize..bytes.end as usize];
            writer.write_all(wanted).await.map_err(Error::failed)?;
            let size = wanted.len() as u64;
            Ok(Got { size, ..got })
        };
        self.gets.counted(reading.await)
    }

    async fn copy(
        &self,
        (request, found): (&GetRequest, &mut Located),
        range: ByteRange,
        writer: &mut (impl AsyncWrite + Unpin),
        meter: Meter,
    ) -> Result<Got> {
        if found.is_folder() && found.inner.is_empty() {
            return Err(not_a_file(&found.manifest.item, &[]));
        }
        let is_whole = !found.is_folder() && range == ByteRange::ALL;
        found.want.part = (!is_whole).then(|| Part::Bytes(found.inner.clone(), range));
        let pipe = self.downloader.pipe(found.wanted(request, meter));
        let (size, tally) = self
            .noting(pipe.copy((&found.inner, range), writer).await, found)
            .await?;
        self.gets.remember_base(found, is_whole, None);
        Ok(report(found, tally, size))
    }

    /// What is at a path of a folder item, or under it. It needs what a get needs, and spends nothing.
    pub(crate) async fn list(
        &self,
        request: GetRequest,
        is_recursive: bool,
        meter: Meter,
    ) -> Result<Listed> {
        let mut found = self.locate(&request).await?;
        let (item, version) = (found.manifest.item.clone(), found.manifest.version);
        let entries = match entry_of_file(&found.manifest) {
            Some(entry) => vec![entry],
            None => {
                found.want.part = Some(Part::Listing);
                let pipe = self.downloader.pipe(found.wanted(&request, meter));
                let index = self.noting(pipe.index().await, &found).await?;
                let list = move || {
                    let top = index.entry_at(&found.manifest.item, &found.inner)?;
                    entries_under(top, is_recursive)
                };
                blocking(list).await??
            }
        };
        Ok(Listed {
            item,
            version,
            entries,
        })
    }

    async fn locate(&self, request: &GetRequest) -> Result<Located> {
        let found = self.names.locate(request).await?;
        self.names.discard_refused(&found.want, Some(&found)).await;
        Ok(found)
    }

    async fn noting<T>(&self, outcome: Result<T>, found: &Located) -> Result<T> {
        if let Err(error) = &outcome {
            self.names.discard_after(error, &found.want).await;
        }
        outcome
    }
}

/// Takes no more than can be validated.
#[derive(Default)]
struct DocumentBuffer(Vec<u8>);

impl AsyncWrite for DocumentBuffer {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        check_document_size((self.0.len() + bytes.len()) as u64).map_err(io::Error::other)?;
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
