//! Publishing from readers, and getting into writers and sinks.

use std::io::{self, Cursor, Read};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use phera_net::control::Meter;
use phera_wire::ErrorKind::{BadInput, Denied, Failed, NotFound};
use phera_wire::listing::{Entry, Kind};
use phera_wire::message::GROUP_BYTES;
use phera_wire::{ByteRange, Error, Result};
use tokio::io::AsyncReadExt;

use super::network::Network;
use crate::reports::{Published, Skipped};
use crate::service::sink::{FinishedFile, Sink};
use crate::service::source::{Content, Form, Shape, Source, already_read};
use crate::service::{GetRequest, PublishRequest, PutRequest};
use crate::state::fixture::{assert_refused, policy};
use crate::store::FolderEntry;

const OPEN: &str = "access { permit get }";

/// Bytes with no period that a misplaced piece could hide in.
fn data(length: usize) -> Vec<u8> {
    let words = (0..length.div_ceil(4) as u32).flat_map(u32::to_le_bytes);
    words.take(length).collect()
}

/// A single file that can be read only once.
pub(super) struct ReaderSource<R>(Option<R>, Option<u64>);

impl<R> ReaderSource<R> {
    pub(super) fn new(reader: R, size: Option<u64>) -> Self {
        Self(Some(reader), size)
    }
}

impl<R: Read + Send + 'static> Source for ReaderSource<R> {
    fn name(&self) -> String {
        "the input".into()
    }

    fn shape(&self) -> Shape {
        Shape::File { size: self.1 }
    }

    fn open(&mut self) -> Result<Content> {
        let reader = self.0.take().ok_or_else(already_read)?;
        Ok(Content::of_stream(reader, self.1))
    }
}

fn piped(bytes: &[u8]) -> impl Source + use<> {
    ReaderSource::new(Cursor::new(bytes.to_vec()), None)
}

fn request(path: &str) -> GetRequest {
    GetRequest {
        item: format!("alice@lab/{path}"),
        ..GetRequest::default()
    }
}

async fn publish(net: &Network, name: &str, rules: &str, source: impl Source) -> Result<Published> {
    let request = PublishRequest {
        name: name.into(),
        policy: Some(policy(rules)),
        ..PublishRequest::default()
    };
    let service = &net.alice.service().transfers.publish;
    service.publish(request, source, Meter::default()).await
}

/// What Bob's writer is given, and how many bytes were fetched for it.
async fn read(net: &Network, request: GetRequest, range: Option<&str>) -> Result<(Vec<u8>, u64)> {
    let (mut written, meter) = (Vec::new(), Meter::default());
    let service = &net.bob.service().transfers.read;
    let range = range.map_or(ByteRange::ALL, |it| it.parse().unwrap());
    let outcome = service
        .read(request, range, &mut written, meter.clone())
        .await;
    assert_eq!(
        outcome.as_ref().map_or(0, |got| got.size),
        written.len() as u64
    );
    outcome.map(|_| (written, meter.done()))
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_piped_in_is_written_out_in_order() {
    let (net, bytes) = (Network::start().await, data(3_000_001));
    let unsized_one = publish(&net, "piped", OPEN, piped(&bytes)).await.unwrap();
    let sized = ReaderSource::new(Cursor::new(bytes.clone()), Some(bytes.len() as u64));
    let sized = publish(&net, "sized", OPEN, sized).await.unwrap();
    assert_eq!(
        (unsized_one.size, unsized_one.hash),
        (sized.size, sized.hash)
    );
    assert!(read(&net, request("piped"), None).await.unwrap().0 == bytes);

    let put = PutRequest {
        item: "piped".into(),
        ..PutRequest::default()
    };
    let service = &net.alice.service().transfers.put;
    assert_eq!(
        service
            .put(put, piped(b""), Meter::default())
            .await
            .unwrap()
            .version,
        2
    );
    assert_eq!(read(&net, request("piped"), None).await.unwrap().0, b"");
    net.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_range_fetches_only_the_groups_that_hold_it() {
    let (net, bytes) = (Network::start().await, data(1_000_000));
    publish(&net, "file", OPEN, piped(&bytes)).await.unwrap();
    let range = async |range: &str| read(&net, request("file"), Some(range)).await;

    let edge = 5 * GROUP_BYTES as usize;
    let across = range(&format!("{}-{}", edge - 3, edge + 3)).await.unwrap();
    assert_eq!(
        across,
        (bytes[edge - 3..edge + 4].to_vec(), 2 * GROUP_BYTES)
    );
    for tail in ["999990-", "-10", "999990-5000000"] {
        assert_eq!(range(tail).await.unwrap().0, bytes[999_990..]);
    }
    assert_refused(range("1000000-").await, BadInput, "not within the file");
    net.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_gets_the_first_bytes_while_the_rest_are_still_to_come() {
    let (net, bytes) = (Network::start().await, data(4_000_000));
    publish(&net, "file", OPEN, piped(&bytes)).await.unwrap();
    // At this rate the whole file would take minutes.
    let slowly = GetRequest {
        bytes_a_second: Some(2 * GROUP_BYTES),
        ..request("file")
    };
    let ((mut writer, mut reader), meter) = (tokio::io::duplex(64), Meter::default());
    let hanging_up = async move {
        let mut first = [0; 100];
        reader.read_exact(&mut first).await.map(|_| first)
    };
    let reading =
        net.bob
            .service()
            .transfers
            .read
            .read(slowly, ByteRange::ALL, &mut writer, meter.clone());
    let (outcome, first) = tokio::join!(reading, hanging_up);
    assert_eq!(first.unwrap(), bytes[..100]);
    assert_refused(outcome, Failed, "cannot pass the bytes on");
    assert!(meter.done() < bytes.len() as u64);
    net.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_or_invalid_get_writes_nothing() {
    let net = Network::start().await;
    publish(&net, "closed", "access { deny }", piped(b"secret"))
        .await
        .unwrap();
    assert_refused(
        read(&net, request("closed"), None).await,
        Denied,
        "may not send",
    );
    assert_refused(
        read(&net, request("absent"), None).await,
        NotFound,
        "does not exist",
    );

    let schema = net.folder.path().join("a.xsd");
    let text = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="a"/></schema>"#;
    std::fs::write(&schema, text).unwrap();
    let expecting = |name| GetRequest {
        expect: Some(crate::views::gather(&schema, &[]).unwrap().bundle),
        ..request(name)
    };
    publish(&net, "a", OPEN, piped(b"<a>text</a>"))
        .await
        .unwrap();
    publish(&net, "b", OPEN, piped(b"<b>text</b>"))
        .await
        .unwrap();
    assert_eq!(
        read(&net, expecting("a"), Some("3-6")).await.unwrap().0,
        b"text"
    );
    assert_refused(
        read(&net, expecting("b"), Some("3-6")).await,
        Denied,
        "not valid",
    );
    net.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_source_that_breaks_off_or_has_another_size_publishes_nothing() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other(Error::bad_input("the pipe broke")))
        }
    }
    let net = Network::start().await;
    for size in [None, Some(5)] {
        let broken = ReaderSource::new(Read::chain(&b"start"[..], Broken), size);
        assert_refused(
            publish(&net, "file", OPEN, broken).await,
            BadInput,
            "the pipe broke",
        );
    }
    let short = ReaderSource::new(&b"start"[..], Some(6));
    assert_refused(
        publish(&net, "file", OPEN, short).await,
        BadInput,
        "ended after 5",
    );
    let long = ReaderSource::new(&b"start"[..], Some(4));
    assert_refused(
        publish(&net, "file", OPEN, long).await,
        BadInput,
        "longer than",
    );
    assert!(net.alice.service().items.list().items.is_empty());
    net.stop().await;
}

/// `big`, and then `sub/small`.
struct FolderInMemory;

impl Source for FolderInMemory {
    fn name(&self) -> String {
        "a folder".into()
    }

    fn shape(&self) -> Shape {
        Shape::Folder
    }

    fn open(&mut self) -> Result<Content> {
        let entry = |parent, name: &str, size: Option<u64>| Entry {
            parent,
            name: name.into(),
            kind: size.map_or(Kind::Folder, |size| Kind::File {
                size,
                executable: false,
            }),
            modified: Default::default(),
        };
        Ok(Content {
            form: Form::Folder(vec![
                entry(0, "", None),
                entry(0, "big", Some(500_000)),
                entry(0, "sub", None),
                entry(2, "small", Some(5)),
            ]),
            omissions: Default::default(),
            bytes: Box::new(Read::chain(Cursor::new(data(500_000)), &b"hello"[..])),
        })
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_can_have_one_file_of_a_folder_or_a_range_of_that() {
    let net = Network::start().await;
    let published = publish(&net, "folder", OPEN, FolderInMemory).await.unwrap();
    assert_eq!((published.files, published.size), (Some(2), 500_005));

    let (written, fetched) = read(&net, request("folder/sub/small"), None).await.unwrap();
    assert!(written == b"hello" && fetched <= 2 * GROUP_BYTES);
    let inner = GetRequest {
        inner: Some("big".into()),
        ..request("folder")
    };
    let tail = read(&net, inner, Some("499000-599999")).await.unwrap().0;
    assert_eq!(tail, data(500_000)[499_000..]);
    for folder in ["folder", "folder/sub"] {
        assert_refused(
            read(&net, request(folder), None).await,
            BadInput,
            "is a folder",
        );
    }
    assert_refused(
        read(&net, request("folder/absent"), None).await,
        NotFound,
        "has no absent",
    );
    net.stop().await;
}

/// Keeps a file by renaming it, and a folder's files in memory.
#[derive(Default)]
struct Collector {
    keep_at: PathBuf,
    inode: u64,
    files: Vec<(String, Vec<u8>)>,
}

impl Sink for Collector {
    fn adopt_file(&mut self, it: FinishedFile<'_>) -> Result<()> {
        self.inode = it.file.metadata().unwrap().ino();
        std::fs::rename(it.path, &self.keep_at).map_err(Error::failed)
    }

    fn unpack(&mut self, top: FolderEntry<'_>, data: &std::fs::File) -> Result<Vec<Skipped>> {
        for child in top.children() {
            self.unpack(child, data)?;
        }
        if top.kind() != Kind::Folder {
            let copy = tempfile::NamedTempFile::new().unwrap();
            top.copy(data, copy.as_file()).unwrap();
            let bytes = std::fs::read(copy).unwrap();
            self.files.push((top.name().display().to_string(), bytes));
        }
        Ok(Vec::new())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sink_adopts_the_downloaded_file_itself_and_is_shown_a_folders_entries() {
    let (net, bytes) = (Network::start().await, data(100_000));
    publish(&net, "file", OPEN, piped(&bytes)).await.unwrap();
    publish(&net, "folder", OPEN, FolderInMemory).await.unwrap();
    let service = &net.bob.service().transfers.get;
    let mut sink = Collector {
        keep_at: net.folder.path().join("kept"),
        ..Collector::default()
    };

    // A sink that fails leaves the download to be resumed.
    let mut failing = Collector::default();
    assert!(
        service
            .get(request("file"), &mut failing, Meter::default())
            .await
            .is_err()
    );
    let got = service
        .get(request("file"), &mut sink, Meter::default())
        .await
        .unwrap();
    assert_eq!(got.resumed, 100_000);
    assert!(std::fs::read(&sink.keep_at).unwrap() == bytes);
    assert_eq!(sink.keep_at.metadata().unwrap().ino(), failing.inode);

    let got = service
        .get(request("folder"), &mut sink, Meter::default())
        .await
        .unwrap();
    assert_eq!(got.files, Some(2));
    assert!(
        sink.files
            == [
                ("big".into(), data(500_000)),
                ("small".into(), b"hello".into())
            ]
    );
    net.stop().await;
}
